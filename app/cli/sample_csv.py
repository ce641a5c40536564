"""The CSV file of `auxstage sample`."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auxstage.converters import Samples
from auxstage.converters.sampling.points import Points, format_time
from auxstage.converters.sampling.terms import MISSING_FLAG
from auxstage.csv_cells import text_cell

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
_ROWS_AT_ONCE = 1 << 14


def write(out: Path, points: Points, samples: Samples, record: Mapping[str, str]) -> None:
    """Write a row for each point. If the service chose the files, `record` goes beside it, as `OUT.json`."""
    columns: dict[str, Iterable[Any]] = {}
    if len(points.shape) > 1:
        columns |= zip(
            points.dimensions, np.indices(points.shape).reshape(len(points.shape), -1), strict=True
        )
    columns["time"] = ("" if np.isnat(time) else format_time(time) for time in points.time)
    columns |= {"latitude": _cells(points.latitude), "longitude": _cells(points.longitude)}
    for heading, texts in points.labels.items():
        while heading in (*columns, *samples):
            heading = f"point_{heading}"
        columns[heading] = (text if _NUMBER.fullmatch(text) else text_cell(text) for text in texts)
    columns |= {name: _cells(values.ravel()) for name, values in samples.items()}
    with TemporaryDirectory(prefix=".auxstage-", dir=out.parent) as scratch:
        with (draft := Path(scratch, "samples.csv")).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(text_cell, columns))
            writer.writerows(zip(*columns.values(), strict=True))
        beside = out.with_name(f"{out.name}.json")
        if record:
            beside.write_text(json.dumps({"input_files": samples.files, **record}))
        elif beside.is_file() and beside.read_bytes().startswith(b'{"input_files"'):
            # It would name the files of the result that is replaced.
            beside.unlink()
        draft.replace(out)


def _cells(values: NDArray[Any]) -> Iterator[str]:
    """Yield each number with just the digits that identify it, and nothing for one that is missing."""
    for start in range(0, len(values), _ROWS_AT_ONCE):
        part = values[start : start + _ROWS_AT_ONCE]
        is_missing = np.isnan(part) if part.dtype.kind == "f" else part == MISSING_FLAG
        yield from np.where(is_missing, "", part.astype(str)).tolist()
