"""Opening files that may be compressed, and writing files all or nothing."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError

import defusedxml
from defusedxml import ElementTree

from quakelazy.errors import InputError

PathLike = str | os.PathLike[str]
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@contextlib.contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for reading, undoing gzip, bzip2, xz or a zip of one file."""
    try:
        with contextlib.ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(path.open("rb", buffering=0))
            magic = stream.read(6)
            stream.seek(0)
            for signature, opener in _OPENERS.items():
                if magic.startswith(signature):
                    stream = stack.enter_context(opener(stream))
            if magic.startswith(b"PK\x03\x04"):
                stream = _only_member(stream, path)
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is cut short or damaged ({error}); get the file again") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror or error}); give a readable file") from error


def _only_member(stream: IO[bytes], path: Path) -> IO[bytes]:
    archive = zipfile.ZipFile(stream)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if "xl/workbook.xml" in names:
        stream.seek(0)
        return stream
    if len(names) != 1:
        raise InputError(f"{path} is a zip of {len(names)} files; unpack it and name the ones to read")
    return io.BytesIO(archive.read(names[0]))


def xml_elements(stream: IO[bytes], label: object) -> Iterator[Element]:
    """Stream the elements of a document as they close, with namespaces taken off the tags."""
    try:
        for _, element in ElementTree.iterparse(stream, events=("end",)):
            element.tag = element.tag.rpartition("}")[2]
            yield element
    except defusedxml.DefusedXmlException:
        raise InputError(f"{label} declares XML entities, which are never expanded; remove them") from None
    except ParseError as error:
        raise InputError(f"{label} is not well-formed XML ({error}); mend it or get it again") from None


def check_target(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; choose another path, or pass overwrite=True (--overwrite)")


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(target: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Give a scratch path that becomes the target file only if the block finishes."""
    path = Path(target).expanduser()
    check_target(path, overwrite)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}-{path.name}")
    try:
        yield scratch
        check_target(path, overwrite)
        scratch.replace(path)
    finally:
        remove(scratch)
