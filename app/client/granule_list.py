"""Reading a list of granules, as people and spreadsheets save it."""

import csv
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from auxstage.client.csv_rows import DELIMITERS, Row, filled_rows, is_comment, time_in
from auxstage.client.errors import UsageError
from auxstage.client.questions import Granule
from auxstage.client.text import read_text
from auxstage.errors import QueryError

_COLUMNS = {
    **dict.fromkeys(("start", "begin"), "start"),
    **dict.fromkeys(("stop", "end"), "stop"),
    "processor": "processor",
    "mode": "mode",
}
_FILLERS = re.compile(r"sensing|granule|processing|validity|date|time|utc|name|[\W_]")
_DATE = re.compile(r"\d{8}|\d:\d\d|\d+[-/.]\w+[-/.]\d+")


def read_granules(path: Path) -> list[Granule]:
    """Return the granules that a CSV file lists.

    It reads the columns `start` and `stop`, and `processor` and `mode` if they are there. Others are ignored.
    """
    try:
        granules = _granules(read_text(path))
    except (QueryError, csv.Error) as error:
        raise UsageError(f"{path}: {error}") from None
    if not granules:
        raise UsageError(f"{path}: lists no granule. Write a line of start,stop for each.")
    return granules


def _granules(text: str) -> list[Granule]:
    """Parse the text with the delimiter that fits it best, by its header if it has one."""
    delimiter = max(DELIMITERS, key=partial(_count_rows_with_two_dates, text[:20_000]))
    rows = _rows(text, delimiter)
    for index, row in enumerate(rows):
        if columns := _header(*row):
            # Joined files repeat their header, or only the later has one.
            above = [row for row in rows[:index] if sum(map(_is_time, row[1])) > 1]
            below = [row for row in rows[index + 1 :] if _header(*row) != columns]
            return [_granule(row, columns) for row in above + below]
    # Without a header, whatever comes before the first date is a title.
    first = next((i for i, (_, cells) in enumerate(rows) if any(map(_DATE.search, cells))), len(rows))
    return [_granule(row, _unnamed_columns(row)) for row in rows[first:]]


def _count_rows_with_two_dates(text: str, delimiter: str) -> int:
    """Count the rows that this delimiter splits into two dates or more."""
    rows = _rows(text, delimiter)
    return sum(sum(bool(_DATE.match(cell)) for cell in cells) > 1 for _, cells in rows)


def _rows(text: str, delimiter: str) -> list[Row]:
    """Return the numbered rows, without empty ones and comments. A header written as a comment stays."""
    return [row for row in filled_rows(text, delimiter) if not is_comment(row[1]) or _header(*row)]


def _header(line: int, cells: Sequence[str]) -> dict[str, int] | None:
    """Return the index of each known column if this row is a header, and otherwise None."""
    if any(cell[:4].isdigit() for cell in cells):
        return None
    names = [_COLUMNS.get(_FILLERS.sub("", cell.lower())) for cell in cells]
    if "start" not in names or "stop" not in names:
        return None
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise QueryError(f"line {line}: several columns could be the {repeated[0]}. Keep one.")
    return {name: index for index, name in enumerate(names) if name}


def _unnamed_columns(row: Row) -> dict[str, int]:
    """Return the indexes of the start and the stop in a row of a list that has no header."""
    line, cells = row
    # An orbit's number is harmless, but a word could be a mode.
    given = [index for index, cell in enumerate(cells) if cell and not re.fullmatch(r"\d{1,6}", cell)]
    if len(given) != 2:
        raise QueryError(
            f"line {line}: {' | '.join(cells)[:100]!r} is not a start and a stop."
            " Write two times, or name the columns in a first line: start,stop,processor,mode."
        )
    return {"start": given[0], "stop": given[1]}


def _granule(row: Row, columns: Mapping[str, int]) -> Granule:
    line, cells = row
    values = {name: cells[index] if index < len(cells) else "" for name, index in columns.items()}
    if not (values["start"] and values["stop"]):
        raise QueryError(f"line {line}: has no start or no stop. Complete it, or remove it.")
    try:
        start, stop = time_in(values["start"]), time_in(values["stop"])
    except QueryError as error:
        raise QueryError(f"line {line}: {error}") from None
    if stop < start:
        raise QueryError(f"line {line}: the stop, {values['stop']}, is before the start. Correct it.")
    return Granule(start, stop, values.get("processor") or None, values.get("mode") or None)


def _is_time(cell: str) -> bool:
    try:
        time_in(cell)
    except QueryError:
        return False
    return True
