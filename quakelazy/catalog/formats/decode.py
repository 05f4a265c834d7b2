"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs
from collections.abc import Callable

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
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    return None if abs(even - odd) <= len(sample) // 4 else "utf-16-be" if even > odd else "utf-16-le"


def as_utf8(source: str, data: bytes, encoding: str | None, merit: Callable[[str], int]) -> bytes:
    """Decode. Numbers read alike in every code page, so the one that makes most sense of the header wins."""
    name = encoding or marked_encoding(data) or "utf-8"
    if not (name == "utf-8" and data.isascii()):
        try:
            text = data.decode(name)
            data = data if name == "utf-8" else text.encode()
        except LookupError:
            raise InputError(f"encoding={encoding!r} is not known; give one such as 'cp1252'") from None
        except UnicodeError as error:
            if name != "utf-8" or encoding:
                raise InputError(f"{source} is not valid {name} ({error}); pass the right encoding=") from None
            best = max(["utf-8", *_CODE_PAGES], key=lambda page: _merit(data, page, merit))
            data = data.decode(best, "replace").encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a\0")


def _merit(data: bytes, page: str, merit: Callable[[str], int]) -> tuple[int, bool]:
    text = data[:_HEAD].decode(page, "replace")
    return merit(text), "\ufffd" not in text[:-2]
