"""Reading a list of points, as people and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from auxstage.client.csv_rows import DELIMITERS, Row, filled_rows, is_comment, time_in, trimmed, written_rows
from auxstage.client.errors import UsageError
from auxstage.client.text import read_text
from auxstage.errors import QueryError

MAX_BYTES = 256 << 20

_HEAD_CHARACTERS = 20_000
_COLUMNS = {
    **dict.fromkeys(("time", "datetime", "timestamp"), "time"),
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("longitude", "lon", "long", "lng"), "longitude"),
    "date": "date",
}
_FILLERS = re.compile(r"\(.*\)|\[.*\]|utc|deg(rees?)?|north|east|[\W_]")
# Their numbers would mean something else.
_OTHER_CONVENTIONS = re.compile(
    r"[\W_](?!east)(local|lt|[a-z]{1,2}[sd]t|[cmew]es?[tz]|rad(ians?)?|w(est)?|south|(?<!:)s)(?![a-z])"
    r"|(utc?|gmt) ?[-+\u2212] ?[0:]*[1-9]"
)
_CLOCK_HEADING = re.compile(r"\b(hours?|hr|hh(mm(ss)?)?|utc?|gmt|time)\b", re.IGNORECASE)
_NUMBERED = re.compile(r"#\d+")
_MIDNIGHT = re.compile(r"[ T]00?:00(:00)?$")
_DEGREES = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?) ?°? ?([NSEW]?)", re.ASCII)
_HEMISPHERES = {"latitude": ("N", "S"), "longitude": ("E", "W")}


@dataclass
class PointList:
    """The columns of a list of points, and the line that each point is on."""

    lines: list[int] = field(default_factory=list)
    times: list[datetime] = field(default_factory=list)
    latitudes: list[float] = field(default_factory=list)
    longitudes: list[float] = field(default_factory=list)
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The other columns, by their headings."""


def read_points(path: Path) -> PointList:
    """Return the points of a CSV file with the columns `time`, `latitude` and `longitude`."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise UsageError(f"{path}: is larger than {MAX_BYTES >> 20} MiB. Sample it in parts.")
    try:
        points = _points(read_text(path))
    except (QueryError, csv.Error) as error:
        raise UsageError(f"{path}: {error}") from None
    if not points.lines:
        raise UsageError(f"{path}: lists no point. Write a line of time,latitude,longitude for each.")
    return points


def _points(text: str) -> PointList:
    delimiter, (header_line, headings), columns = _header(text[:_HEAD_CHARACTERS])
    others = dict(_other_columns(headings, columns))
    points, time_of = PointList(labels={heading: [] for heading in others}), lru_cache(4096)(time_in)
    clock = next((heading for heading in others if _CLOCK_HEADING.search(heading.replace("_", " "))), None)
    for line, written in written_rows(text, delimiter):
        _check_quotes(line, written, delimiter)
        if not any(cells := trimmed(written)):
            continue
        # A station may be called #12, and joined files repeat their header.
        is_label = 0 not in columns.values() and _NUMBERED.fullmatch(cells[0]) and _looks_like_data(cells)
        if (
            (is_comment(cells) and not is_label)
            or cells == headings
            or (line < header_line and not _looks_like_data(cells))
        ):
            continue
        try:
            if any(cells[len(headings) :]):
                raise QueryError(
                    f"has {len(cells)} cells under {len(headings)} headings. Write decimals with a point, and"
                    " quote a cell that holds the delimiter."
                )
            cells += [""] * (len(headings) - len(cells))
            if empty := [name for name, index in columns.items() if not cells[index]]:
                raise QueryError(f"has no {empty[0]}. Complete it, or remove it.")
            *date, time = (cells[columns[it]] for it in ("date", "time") if it in columns)
            if date:
                # Spreadsheets give a date a clock, and after a space a second clock would read as an offset.
                time = f"{_MIDNIGHT.sub('', date[0])}T{time}"
            points.times.append(time_of(time))
            if clock and len(time) <= len("2017-11-28"):
                raise QueryError(
                    f"{time!r} has no time of day, and {clock!r} is not read. Write it as 2017-11-28T15:00Z."
                )
            points.latitudes.append(_degrees(cells[columns["latitude"]], "latitude"))
            points.longitudes.append(_degrees(cells[columns["longitude"]], "longitude"))
        except QueryError as error:
            raise QueryError(f"line {line}: {error}") from None
        points.lines.append(line)
        for heading, index in others.items():
            points.labels[heading].append(written[index].strip() if index < len(written) else "")
    return points


def _check_quotes(last_line: int, cells: Sequence[str], delimiter: str) -> None:
    """Refuse a cell that has swallowed the points below it."""
    for cell in cells:
        if "\n" in cell and any(_looks_like_data(row.split(delimiter)) for row in cell.split("\n")[1:]):
            line = last_line - "".join(cells).removesuffix("\n").count("\n")
            raise QueryError(f"line {line}: a quotation mark is not closed. Close it, or remove it.")


def _header(head: str) -> tuple[str, Row, dict[str, int]]:
    """Return the delimiter with which a row names the columns, that row, and the index of each column."""
    for delimiter in DELIMITERS:
        for line, cells in filled_rows(head, delimiter):
            names = [_COLUMNS.get(_FILLERS.sub("", cell.lower())) for cell in cells]
            if not ({"latitude", "longitude"} <= set(names) and {"time", "date"} & set(names)):
                continue
            for name, cell in zip(names, cells, strict=True):
                if name and names.count(name) > 1:
                    raise QueryError(f"line {line}: several columns could be the {name}. Keep one.")
                if name and _OTHER_CONVENTIONS.search(cell.lower()):
                    raise QueryError(
                        f"line {line}: {cell!r} is not in UTC or degrees north and east. Convert it."
                    )
            return delimiter, (line, cells), {name: index for index, name in enumerate(names) if name}
    raise QueryError("no line names the columns. Start it with time,latitude,longitude.")


def _other_columns(headings: Sequence[str], columns: Mapping[str, int]) -> Iterator[tuple[str, int]]:
    """Yield a heading of its own, and the index, for each further column that has a heading."""
    for index, heading in enumerate(headings):
        if heading and index not in columns.values():
            yield f"{heading} {index + 1}" if heading in headings[:index] else heading, index


def _looks_like_data(cells: Sequence[str]) -> bool:
    """Return whether a row above the header is a point, and not a title."""
    return sum(cell.lstrip('-+" ')[:1].isdigit() for cell in cells) >= 3


def _degrees(cell: str, name: str) -> float:
    """Parse an angle, which may have a decimal comma, a degree sign and the letter of its hemisphere."""
    match = _DEGREES.fullmatch(cell.upper().replace(",", ".").replace("\u2212", "-"))
    positive, negative = _HEMISPHERES[name]
    if not match or (match[2] and (match[2] not in (positive, negative) or match[1].startswith("-"))):
        raise QueryError(f"{cell[:50]!r} is not a {name}. Write decimal degrees, such as -5.18.")
    return -float(match[1]) if match[2] == negative else float(match[1])
