"""Unpack tar and zip archives, all or nothing."""

import errno
import io
import re
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Literal, cast

from auxstage.converters.interface import InputError, Source
from auxstage.converters.unpack import MAX_SIZE

MAX_ENTRIES = 20_000
"""The most entries that an archive may have, counting folders too."""
MAX_INDEX_SIZE = 4 << 20
"""The most bytes in a zip's directory or a tar's extended header, which the libraries read in one piece."""
MAX_TAR_PADDING = 4 << 20

_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_ENCRYPTED, _ZIP_UTF8 = 0x1, 0x800
_DESKTOP_METADATA = re.compile(r"(^|/)(__MACOSX/.*|\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)$", re.I)
_DAMAGE_ERRORS = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, IndexError, NotImplementedError, OverflowError, RecursionError, ValueError),
)


@dataclass(frozen=True)
class _ArchiveEntry:
    """A file, folder or special file that a tar or zip lists."""

    name: str
    kind: Literal["file", "folder", "other"]
    size: int
    open: Callable[[], IO[bytes]]
    why_unreadable: str | None = None
    """The cause and the remedy, if its content cannot be unpacked."""

    @property
    def path(self) -> str:
        """Return the name without empty and `.` parts."""
        return "/".join(part for part in self.name.split("/") if part not in ("", "."))


class _BoundedReader(io.BufferedReader):
    """A reader that refuses huge reads, so that a damaged index cannot exhaust the memory."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > MAX_INDEX_SIZE:
            raise ValueError(f"it declares an index of {size:,} bytes, and the limit is {MAX_INDEX_SIZE:,}")
        return super().read(size)


def recognises(head: bytes) -> bool:
    """Return whether these bytes start a tar or zip archive."""
    if head.startswith(_ZIP_STARTS) or head[257:265].startswith((b"ustar\0", b"ustar  \0")):
        return True
    try:
        # A V7 tar has no magic, only its header's checksum.
        return bool(tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "latin-1", "strict").name)
    except tarfile.HeaderError:
        return False


def is_whole(path: Path) -> bool:
    """Return whether the archive's entries can be listed to its end."""
    try:
        with _open_entries(Source(path, path.name)):
            return True
    except (InputError, OSError):
        return False


def check_zip(source: Source) -> None:
    """Raise `InputError` unless the file is a zip of which every member can be read to its end."""
    if not zipfile.is_zipfile(source.path) and is_whole(source.path):
        raise source.error("is a tar, where a zip is expected. Deliver the zip itself.")
    with _open_entries(source) as entries:
        for member in _checked_files(source, entries, MAX_SIZE, MAX_ENTRIES):
            for _ in _read_blocks(member, Source(source.path, f"{source.name}/{member.path}")):
                pass


def unpack(
    source: Source,
    into: Path,
    *,
    max_size: int = MAX_SIZE,
    max_members: int = 2000,
    on_skipped: Callable[[str], None] = lambda name: None,
) -> list[Source]:
    """Write each member to a numbered file in `into`, and return those files.

    After an error, none of them is left. `on_skipped` gets the name of each of a desktop's own files.
    """
    with _open_entries(source) as entries, ExitStack() as undo:
        members = _checked_files(source, entries, max_size, max_members)
        for entry in entries:
            if entry.kind == "file" and _DESKTOP_METADATA.search(entry.path):
                on_skipped(entry.path)
        into.mkdir(parents=True, exist_ok=True)
        unpacked = [Source(into / str(n), f"{source.name}/{entry.path}") for n, entry in enumerate(members)]
        for member, target in zip(members, unpacked, strict=True):
            with target.path.open("xb") as file:
                undo.callback(target.path.unlink)
                file.writelines(_read_blocks(member, target))
        undo.pop_all()
    return unpacked


def _checked_files(
    source: Source, entries: Sequence[_ArchiveEntry], max_size: int, max_members: int
) -> list[_ArchiveEntry]:
    """Return the regular files to unpack, or raise `InputError` with every unsafe entry and passed limit."""
    members: dict[str, _ArchiveEntry] = {}
    faults = []
    for entry in entries:
        if entry.kind == "folder" and not entry.path:
            continue
        if re.match(r"/|[A-Za-z]:/", entry.name) or ".." in entry.name.split("/"):
            faults.append(f"the path {entry.name} leaves the archive. Pack it again with relative paths.")
        elif entry.kind == "other":
            faults.append(f"{entry.name} is a link or a special file. Pack regular files only.")
        elif entry.kind == "folder" or _DESKTOP_METADATA.search(entry.path):
            continue
        elif entry.why_unreadable:
            faults.append(f"{entry.path} {entry.why_unreadable}")
        elif members.setdefault(entry.path, entry) is not entry:
            faults.append(f"holds {entry.path} more than once. Pack it again with the right copy only.")
    if len(members) > max_members:
        faults.append(f"holds {len(members):,} files, and the limit is {max_members:,}. Split it.")
    if (size := sum(member.size for member in members.values())) > max_size:
        faults.append(f"unpacks to {size:,} bytes, and the limit is {max_size:,}. Split it.")
    if faults:
        raise source.error(*dict.fromkeys(faults))
    if not members:
        raise source.error("the archive holds no files. Pack it again.")
    return list(members.values())


def _read_blocks(member: _ArchiveEntry, target: Source) -> Iterator[bytes]:
    """Yield a member's content, but never more than the declared size that the limit was checked against."""
    left = member.size
    with _report_damage(target), member.open() as stream:
        while (block := stream.read(1 << 20)) and (left := left - len(block)) >= 0:
            yield block
        if left:
            raise ValueError(f"it does not have the {member.size:,} bytes that it declares")


@contextmanager
def _report_damage(source: Source) -> Iterator[None]:
    """Turn what tarfile and zipfile raise on a damaged archive into an `InputError`."""
    try:
        yield
    except (*_DAMAGE_ERRORS, OSError) as error:
        # A wild offset makes a seek fail. Any other OSError comes from our own disk.
        if isinstance(error, OSError) and error.errno != errno.EINVAL:
            raise
        detail = str(error) or "it ends early"
        raise source.error(f"the archive is truncated or damaged ({detail}). Fetch it again.") from None


@contextmanager
def _open_entries(source: Source) -> Iterator[list[_ArchiveEntry]]:
    """List the archive's entries, which can be read until the context ends."""
    with _BoundedReader(io.FileIO(source.path)) as file:
        with _report_damage(source):
            listing = _zip_entries if file.peek(4).startswith(_ZIP_STARTS) else _tar_entries
            entries = list(islice(listing(file), MAX_ENTRIES + 1))
        if len(entries) > MAX_ENTRIES:
            raise source.error(f"holds more than {MAX_ENTRIES:,} files and folders. Split it.")
        yield entries


def _tar_entries(file: IO[bytes]) -> Iterator[_ArchiveEntry]:
    """Yield a tar's entries, and then check that a proper end follows them."""
    archive = tarfile.TarFile(fileobj=file, encoding="utf-8", errors="surrogateescape")
    for info in archive:
        if info.size < 0 or archive.offset <= info.offset:
            raise ValueError(f"the header at byte {info.offset:,} has a negative size")
        name = _decode_name(info.name.encode("utf-8", "surrogateescape"), "latin-1")
        opener = cast(Callable[[], IO[bytes]], partial(archive.extractfile, info))
        # GNU tar's incremental archives have a folder type of their own.
        is_folder = info.isdir() or info.type == b"D"
        yield _ArchiveEntry(
            name, "file" if info.isreg() else "folder" if is_folder else "other", info.size, opener
        )
    # tarfile takes whatever it cannot read as a header for the end of the archive.
    file.seek(archive.offset)
    tail = file.read(MAX_TAR_PADDING)
    if len(tail) < 2 * tarfile.BLOCKSIZE:
        raise EOFError("it has no end marker")
    if tail.count(0) < len(tail):
        raise ValueError(f"byte {archive.offset:,} starts neither a header nor the end")
    if file.read(1):
        raise ValueError(f"it is blank from byte {archive.offset:,}, as an unfinished download is")


def _zip_entries(file: IO[bytes]) -> Iterator[_ArchiveEntry]:
    """Yield a zip's entries, after checking that its directory lists all of them."""
    archive = zipfile.ZipFile(file)
    infos = archive.infolist()
    # zipfile believes any directory near the end, be it a member's, and never counts the entries.
    starts_elsewhere = min((info.header_offset for info in infos), default=archive.start_dir) != 0
    if starts_elsewhere or any(b"PK\x01\x02" in info.comment for info in infos):
        raise ValueError("its directory does not list all that it holds")
    for info in infos:
        # Many programs write UTF-8 without saying so.
        raw = info.orig_filename.encode("utf-8" if info.flag_bits & _ZIP_UTF8 else "cp437")
        name, mode = _decode_name(raw, "cp437"), stat.S_IFMT(info.external_attr >> 16)
        opener = partial(archive.open, info)
        if mode not in (0, stat.S_IFREG, stat.S_IFDIR):
            yield _ArchiveEntry(name, "other", 0, opener)
        elif not info.file_size and (name.endswith("/") or mode == stat.S_IFDIR):
            yield _ArchiveEntry(name, "folder", 0, opener)
        else:
            yield _ArchiveEntry(name, "file", info.file_size, opener, _why_unreadable(info))


def _why_unreadable(info: zipfile.ZipInfo) -> str | None:
    if info.flag_bits & _ZIP_ENCRYPTED:
        return "is encrypted. Pack it again without a password."
    # zipfile also knows bzip2 and LZMA, but unpacks them with no bound on memory.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        method = {9: "Deflate64", 12: "bzip2", 14: "LZMA"}.get(info.compress_type, info.compress_type)
        return f"is compressed with method {method}. Pack it again with plain deflate, or as a tar."
    return None


def _decode_name(name: bytes, legacy_encoding: str) -> str:
    """Return a member's name on one line, and with forward slashes."""
    try:
        text = name.decode()
    except UnicodeDecodeError:
        text = name.decode(legacy_encoding)
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", "\ufffd", text).replace("\\", "/")
