"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs
import io
import re
from collections.abc import Callable
from typing import IO

from quakelazy.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1254", "cp1251", "cp1253", "cp1250", "cp950", "gb18030", "cp932", "cp949", "mac_roman"]
_HEAD = 32_768


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    sample = head[:200]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) <= len(sample) // 4:
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def states_encoding(data: bytes) -> bool:
    """Whether a mark, or being valid UTF-8, leaves no doubt about the encoding."""
    if marked_encoding(data):
        return True
    try:
        data.decode()
    except UnicodeError:
        return False
    return True


def as_utf8(source: str, data: bytes, encoding: str | None = None, merit: Callable[[str], int] = lambda _: 0) -> bytes:
    """Decode. Numbers read alike in every code page, so the one that makes most sense of the header wins."""
    name = encoding or marked_encoding(data) or "utf-8"
    if name != "utf-8" or not data.isascii():
        data = _recoded(source, data, name, merit if encoding is None and name == "utf-8" else None)
        data = data.replace("\u00a0".encode(), b" ") if b"\xa0" in data else data
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    if b"\r" in data:
        has_lone_returns = re.search(b"\r[^\r\n]", data)
        data = re.sub(b"\r+\n|\r", b"\n", data) if has_lone_returns else data.replace(b"\r", b"")
    data = data.rstrip(b"\x1a\0")
    return data.replace(b"\0", b" ") if b"\0" in data else data


def parsable_xml(source: str, stream: IO[bytes]) -> IO[bytes]:
    """The parser knows few encodings, and wants the declaration first although editors put blank lines there."""
    head = stream.read(4096)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head)
    encoding = marked_encoding(head) or (declared[1].decode().lower() if declared else None)
    if encoding is None or (encoding == "utf-8" and declared):
        stream.seek(len(head) - len(head.lstrip()))
        return stream
    if declared and encoding.startswith("utf"):  # UTF-16 declared in single bytes: an editor saved it again
        encoding = None
    data = as_utf8(source, head + stream.read(), encoding)
    return io.BytesIO(re.sub(rb"^\s*<\?xml[^>]*>", b"", data, count=1))


def _recoded(source: str, data: bytes, name: str, merit: Callable[[str], int] | None) -> bytes:
    """Without `merit`, the encoding is certain and must fit."""
    try:
        if name != "utf-8":
            return data.decode(name).encode()
        for _ in codecs.iterdecode((data[at : at + _HEAD] for at in range(0, len(data), _HEAD)), name):
            pass  # checking piece by piece spares a copy of a large file
        return data
    except (LookupError, TypeError):
        raise InputError(f"encoding={name!r} is not known; give one such as 'cp1252'") from None
    except UnicodeError as error:
        if merit is None:
            raise InputError(f"{source} is not valid {name} ({error}); pass the right encoding=") from None
    best = max(["utf-8", *_CODE_PAGES], key=lambda page: _merit(data, page, merit))
    return data.decode(best, "replace").encode()


def _merit(data: bytes, page: str, merit: Callable[[str], int]) -> tuple[int, bool]:
    text = data[:_HEAD].decode(page, "replace")
    return merit(text), "\ufffd" not in text[:-2]
