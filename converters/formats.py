"""Recognise a file by its content, through gzip and archives."""

from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from auxstage.converters.interface import Source
from auxstage.converters.unpack import MAX_SIZE, gunzip, is_gzip

if TYPE_CHECKING:
    from auxstage.converters.sidecars import Sieve

HEAD_SIZE = 1 << 20
HTML_PAGE = "an HTML page, perhaps a server's error message"

_FIRST_READ_SIZE = 128


class Format(Enum):
    """A format that is recognised by content. Its value is what messages call it."""

    ARCHIVE = "a tar or zip archive"
    NETCDF = "NetCDF"
    HDF4 = "HDF4"
    ENVISAT = "an Envisat file"
    EARTH_EXPLORER = "an Earth Explorer file"
    GRIB = "GRIB"
    TEXT = "text"


# GRIB may start anywhere in a file, so the formats that could hold it come first.
_MODULES = {
    Format.ENVISAT: "envisat",
    Format.HDF4: "nise",
    Format.ARCHIVE: "archives",
    Format.NETCDF: "netcdf",
    Format.EARTH_EXPLORER: "earth_explorer",
    Format.GRIB: "grib",
    Format.TEXT: "configuration",
}
_LOOK_ALIKES = {
    (b"<!doctype html", b"<html", b"<head", b"<body"): HTML_PAGE,
    (b"<?xml",): "XML, perhaps a server's error message",
    (b"\xff\xfe", b"\xfe\xff"): "UTF-16 text, which processors cannot read (save it as ASCII or UTF-8)",
    (b"bzh", b"\xfd7zxz", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "compressed with something other than gzip",
    (b"bufr",): "a BUFR file",
}


class OpenedFile(NamedTuple):
    """An unpacked file that is ready to read. `format` is None if it is not one of ours."""

    source: Source
    format: Format | None
    looks_like: str
    """What the file seems to be, in words for a message."""


def is_whole(path: Path) -> bool:
    """Return whether the file is of a known format whose structure shows that it was written to its end."""
    format_ = recognise(path)
    return format_ is not None and format_ is not Format.TEXT and bool(module_of(format_).is_whole(path))


def recognise(path: Path) -> Format | None:
    """Return the file's format, or None if that is unknown or the file is gzipped."""
    return recognise_head(head_of(path))


def open_files(
    source: Source, scratch: Path, keeps_archive: bool = False, sieve: "Sieve | None" = None
) -> tuple[list[OpenedFile], bool]:
    """Return the file or an archive's members, unpacked into `scratch`, and whether they are members.

    With `keeps_archive`, an archive is returned as one file. A `sieve` takes the sidecars out of an archive.
    """
    scratch.mkdir()
    opened = _open(source, scratch / "unzipped")
    if opened.format is not Format.ARCHIVE or keeps_archive:
        return [opened], False
    (scratch / "members").mkdir()
    return list(_open_members(opened.source, scratch, sieve)), True


def _open_members(archive: Source, scratch: Path, sieve: "Sieve | None") -> Iterator[OpenedFile]:
    bytes_left = MAX_SIZE
    skipped: list[str] = []
    members = module_of(Format.ARCHIVE).unpack(archive, scratch / "members", on_skipped=skipped.append)
    if sieve:
        members = sieve.products(members, archive)
        sieve.note(skipped, archive=archive)
    names = {member.name.upper() for member in members}
    for number, member in enumerate(members):
        stem, _, extension = member.name.upper().rpartition(".")
        if extension == "DBL" and f"{stem}.HDR" in names:
            # A data block may be of any format, and stays as it is.
            opened = OpenedFile(member, None, "a data block")
        else:
            opened = _open(member, scratch / f"unzipped-{number}", bytes_left)
        if opened.format is Format.ARCHIVE:
            raise member.error("is an archive inside an archive. Deliver it by itself.")
        bytes_left -= opened.source.path.stat().st_size
        yield opened


def check_readable(source: Source) -> None:
    """Raise `InputError` unless the source is a regular file that can be read."""
    try:
        if source.path.exists() and not source.path.is_file():
            raise source.error("is not a regular file. Name the files themselves, not a folder or a pipe.")
        with source.path.open("rb", buffering=0) as file:
            file.read(1)
    except OSError as error:
        raise source.error(f"cannot be read ({error.strerror}). Check its path and permissions.") from None


def _open(source: Source, unzip_to: Path, limit: int = MAX_SIZE) -> OpenedFile:
    """Gunzip the file if need be, to at most `limit` bytes, and recognise its format."""
    check_readable(source)
    head = head_of(source.path)
    if is_gzip(head):
        source = gunzip(source, unzip_to, limit)
        head = head_of(source.path)
    if not head:
        raise source.error("the file is empty. Fetch it again.")
    format_ = recognise_head(head)
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip()[:16].lower()
    guess = next(
        (what for magic, what in _LOOK_ALIKES.items() if start.startswith(magic)), "of no known format"
    )
    return OpenedFile(source, format_, format_.value if format_ else guess)


def recognise_head(head: bytes) -> Format | None:
    """Return the format of a file that starts with these bytes, as `recognise` does."""
    # A gzip stream may hold its content uncompressed, which would pass for that content.
    if is_gzip(head):
        return None
    return next((format_ for format_ in _MODULES if module_of(format_).recognises(head)), None)


def module_of(format_: Format) -> ModuleType:
    """Import and return the module that reads a format.

    It is loaded on demand, because start-up is much of a small conversion's time.
    """
    return import_module(f"auxstage.converters.{_MODULES[format_]}")


def head_of(path: Path) -> bytes:
    """Return as many of the file's first bytes as it takes to recognise it."""
    with path.open("rb", buffering=0) as file:
        head = file.read(_FIRST_READ_SIZE)
        # Most Envisat files are smaller than a head, and would be read twice.
        return head if module_of(Format.ENVISAT).recognises(head) else head + file.read(HEAD_SIZE - len(head))
