"""The rows and the times of a CSV file, as people and spreadsheets save it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

from auxstage.errors import QueryError
from auxstage.selection.times import parse_time

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

DELIMITERS = ",;\t| "

_SHEET_ERROR = re.compile(r"#N/?[AV]|#[A-Z/0]+[!?]|#{4,}")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:([ T])(\d\d?)(?=:))?")


def filled_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty, with their cells trimmed."""
    rows = ((line, trimmed(cells)) for line, cells in written_rows(text, delimiter))
    return (row for row in rows if any(row[1]))


def written_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield every row, with its cells as they are written."""
    lines = io.StringIO(re.sub(r"(?m)^ *# +", "#", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def trimmed(cells: Sequence[str]) -> list[str]:
    """Return the cells without spare white space, or the apostrophe that marks text in a spreadsheet."""
    return [" ".join(cell.split()).strip("'\u200b") for cell in cells]


def is_comment(cells: Sequence[str]) -> bool:
    """Return whether the row is a comment, and not data that begins with an error such as `#N/A`."""
    return cells[0].startswith("#") and not (_SHEET_ERROR.fullmatch(cells[0]) and any(cells[1:]))


def time_in(cell: str) -> datetime:
    """Parse a cell as a time. A date that does not begin with its year is ambiguous, and is refused."""
    if match := _YEAR_FIRST.match(cell):
        hour = f"T{match[5]:0>2}" if match[5] else ""
        # If that does not help, the error quotes the cell as it is written.
        with suppress(QueryError):
            return parse_time(f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}{hour}{cell[match.end() :]}")
    return parse_time(cell)
