"""Gzip and zip, unpacked no further than the limit."""

import gzip
import io
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from epifit.models.errors import InputError, listed, quoted
from epifit.service.reading.limits import EXPANSION, at_most, check_expansion

FORMATS = "CSV, JSON, Parquet, xlsx, xls or ods"

_MOST_MEMBERS = 10_000
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, struct.error, zlib.error, lzma.LZMAError)
_FOREIGN = {
    b"%PDF": "a PDF document",
    b"ARROW1": "an Arrow file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"\x1f\x8b": "packed twice",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}


def unpacked(content: bytes, most_bytes: int) -> bytes:
    """The file inside an archive. A workbook stays zipped, once its size is known to be bearable."""
    with _undamaged():
        if content.startswith(b"\x1f\x8b"):
            content = _gunzipped(content, most_bytes)
        if content.startswith(b"PK\x03\x04"):
            content = _unzipped(content, most_bytes)
    start = content[:100].lstrip().lower()
    for mark, kind in _FOREIGN.items():
        if start.startswith(mark.lower()):
            raise InputError((), "unsupported_format", f"The file is {kind}. Send {FORMATS}.")
    return content


def zipped_files(content: bytes, most_bytes: int) -> dict[str, Callable[[], bytes]]:
    """By their names in a zip, each unpacked when called. Nothing is written anywhere."""
    with _undamaged():
        archive = _opened(content)
        files = _files(archive, most_bytes)

    def read(member: zipfile.ZipInfo) -> bytes:
        with _undamaged():
            return _member(archive, member)

    return {member.filename: partial(read, member) for member in files}


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, *_DAMAGE) as error:
        raise InputError((), "damaged_file", "The archive is damaged, cut short or locked. Pack it again.") from error


def is_open_document(content: bytes) -> bool:
    """Of what `unpacked` returns."""
    if not content.startswith(b"PK\x03\x04"):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "[Content_Types].xml" not in archive.namelist()


def _gunzipped(content: bytes, most_bytes: int) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        inner = stream.read(EXPANSION * most_bytes + 1)
    check_expansion(len(inner), most_bytes)
    return inner


def _opened(content: bytes) -> zipfile.ZipFile:
    at_most(_MOST_MEMBERS, content.count(b"PK\x01\x02"), "files in the archive")
    return zipfile.ZipFile(io.BytesIO(content))


def _files(archive: zipfile.ZipFile, most_bytes: int) -> list[zipfile.ZipInfo]:
    members = archive.infolist()
    check_expansion(sum(member.file_size for member in members), most_bytes)
    files = [m for m in members if m.filename and not m.is_dir() and not m.filename.startswith("__MACOSX/")]
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in files):
        raise InputError((), "unsupported_format", "The archive's compression is unusual. Pack it as a plain zip.")
    return files


def _unzipped(content: bytes, most_bytes: int) -> bytes:
    with _opened(content) as archive:
        files = _files(archive, most_bytes)
        if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
            return _stored(archive, files)
        inner = _member(archive, files[0]) if len(files) == 1 else b""
        if not inner or inner.startswith(b"PK\x03\x04"):
            names = listed(quoted(member.filename) for member in files)
            raise InputError((), "unsupported_format", f"The archive holds {names}. Send one file of {FORMATS}.")
        return inner


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # A plain read() inflates all there is before it looks at the declared size.
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _stored(archive: zipfile.ZipFile, files: list[zipfile.ZipInfo]) -> bytes:
    """The same archive without compression, so that what reads it next can trust its sizes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name, member in {member.filename: member for member in files}.items():
            copy.writestr(name, _member(archive, member))
    return buffer.getvalue()
