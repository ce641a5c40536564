"""Read an Envisat file's main header, and the descriptors that end its specific header.

No byte is read twice.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from auxstage.converters.interface import InputError, Source

MAIN_HEADER_SIZE, DESCRIPTOR_SIZE = 1247, 280
MAX_SPECIFIC_HEADER_SIZE = 1 << 20

_BLOCK = 1 << 20
_LINE = re.compile(rb"([A-Z][A-Z0-9_]*)=([ -~]*)")
_NUMBER = re.compile(r"([-+]?[0-9]{1,20})(?:<[^<>]*>)?")
_TIME = re.compile(r"(\d\d)-([A-Z]{3})-(\d{4}) (\d\d):(\d\d):(\d\d)\.(\d{6})")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_REFERENCE = "R"


class Fields:
    """A header's `KEY=value` lines. Lines of blanks are spares."""

    def __init__(self, source: Source, title: str, content: bytes) -> None:
        self._source, self._title = source, title
        self.values: dict[str, str] = {}
        *lines, rest = content.split(b"\n")
        for number, line in enumerate(lines, 1):
            if match := _LINE.fullmatch(line):
                self.values[match[1].decode()] = match[2].decode()
            elif line.strip(b" "):
                raise self.damage_error(f"line {number} is {line[:40].decode('latin-1')!a}, not KEY=value")
        if rest:
            raise self.damage_error(f"it does not end after {len(content):,} bytes")

    def damage_error(self, cause: str) -> InputError:
        """Return the `InputError` which says that this header is damaged, and why."""
        return self._source.error(f"{self._title} is damaged: {cause}. Fetch the file again.")

    def text(self, key: str) -> str:
        """Return a value without its quotes and padding. Raise `InputError` if the key is missing."""
        if key not in self.values:
            raise self.damage_error(f"it has no {key}")
        return self.values[key].strip('" ')

    def count(self, key: str) -> int:
        """Return a size or a count without its unit. Raise `InputError` if the value is neither."""
        if not (match := _NUMBER.fullmatch(self.text(key))) or int(match[1]) < 0:
            raise self.damage_error(f"{key} is {self.text(key)!r}, which is no size or count")
        return int(match[1])

    def time(self, key: str) -> datetime | None:
        """Return a time, or None if the field is blank. Raise `InputError` if the value is not a time."""
        if not (text := self.text(key)):
            return None
        with suppress(ValueError):
            if match := _TIME.fullmatch(text.upper()):
                day, year, hour, minute, second, fraction = map(int, match.group(1, 3, 4, 5, 6, 7))
                if second == 60:
                    second, fraction = 59, 999_999
                return datetime(year, _MONTHS.index(match[2]) + 1, day, hour, minute, second, fraction, UTC)
        raise self.damage_error(f"{key} is {text!r}, which is no time")


@dataclass(frozen=True)
class DataSet:
    """The name of a data set, where it lies in the file, and its records."""

    name: str
    offset: int
    size: int
    records: int
    record_size: int | None
    """None if the records vary in size."""


@dataclass(frozen=True)
class Container:
    """An Envisat file's main header and its list of data sets."""

    source: Source
    main: Fields
    data_sets: tuple[DataSet, ...]
    """The data sets in the file itself: no spares, and no references to other files."""

    def blocks(self, data_set: DataSet) -> Iterator[bytes]:
        """Yield the bytes of a data set, at most 1 MiB at a time."""
        with self.source.path.open("rb", buffering=0) as file:
            file.seek(data_set.offset)
            for left in range(data_set.size, 0, -_BLOCK):
                yield file.read(min(left, _BLOCK))


def read(source: Source) -> Container:
    """Read the headers, and none of the data. Raise `InputError` unless they are sound and fit the file."""
    size = source.path.stat().st_size
    with source.path.open("rb", buffering=0) as file:
        main = _main_header(source, file.read(MAIN_HEADER_SIZE))
        if (total := main.count("TOT_SIZE")) != size:
            how = "truncated" if size < total else "too long"
            raise source.error(
                f"is {how}: it has {size:,} bytes, but its header's TOT_SIZE is {total:,}. Fetch it again."
            )
        specific_size, count = main.count("SPH_SIZE"), main.count("NUM_DSD")
        if specific_size > (room := min(size - MAIN_HEADER_SIZE, MAX_SPECIFIC_HEADER_SIZE)):
            raise main.damage_error(f"SPH_SIZE is {specific_size:,}, and there is room for {room:,} bytes")
        if count and main.count("DSD_SIZE") != DESCRIPTOR_SIZE:
            raise main.damage_error(f"DSD_SIZE is {main.count('DSD_SIZE')}, not {DESCRIPTOR_SIZE}")
        if (first_descriptor := specific_size - count * DESCRIPTOR_SIZE) < 0:
            raise main.damage_error(f"NUM_DSD is {count:,}, more descriptors than SPH_SIZE has room for")
        specific = file.read(specific_size)
    Fields(source, "its specific header", specific[:first_descriptor])
    descriptors = (
        Fields(source, f"its data set descriptor {number}", specific[at : at + DESCRIPTOR_SIZE])
        for number, at in enumerate(range(first_descriptor, specific_size, DESCRIPTOR_SIZE), 1)
    )
    data_start = MAIN_HEADER_SIZE + specific_size
    data_sets = (
        _data_set(source, data_start, size, descriptor)
        for descriptor in descriptors
        if _describes_own_data(descriptor)
    )
    return Container(source, main, tuple(data_sets))


def _describes_own_data(descriptor: Fields) -> bool:
    """Return whether a descriptor is neither a spare nor a reference to another file."""
    return bool(descriptor.values and descriptor.text("DS_NAME") and descriptor.text("DS_TYPE") != _REFERENCE)


def _main_header(source: Source, content: bytes) -> Fields:
    if b"\r" in content.partition(b"PROC_STAGE=")[0]:
        raise source.error(
            "its line ends are CRLF or CR: a text-mode transfer has changed its bytes. Fetch it again in"
            " binary mode."
        )
    if not content.startswith(b"PRODUCT="):
        raise source.error("starts with a byte order mark, so an editor has changed it. Fetch it again.")
    if len(content) < MAIN_HEADER_SIZE:
        raise source.error(
            f"is truncated: it ends after {len(content):,} bytes of its header. Fetch it again."
        )
    return Fields(source, "its main header", content)


def _data_set(source: Source, first: int, end: int, descriptor: Fields) -> DataSet:
    """Return the data set of a descriptor. It must lie between the bytes `first` and `end`."""
    name, offset, size = (
        descriptor.text("DS_NAME"),
        descriptor.count("DS_OFFSET"),
        descriptor.count("DS_SIZE"),
    )
    if size and not first <= offset <= end - size:
        raise source.error(
            f"its data set {name} lies at bytes {offset:,} to {offset + size:,}, outside the file's data"
            f" ({first:,} to {end:,}). Fetch it again."
        )
    varies = descriptor.text("DSR_SIZE").startswith("-")
    record_size = None if varies else descriptor.count("DSR_SIZE") or None
    return DataSet(name, offset, size, descriptor.count("NUM_DSR"), record_size)
