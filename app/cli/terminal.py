"""Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any, NoReturn

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
# A path that cannot be read is bad input, not wrong usage, so the command itself reports it.
ANY_PATH = click.Path(readable=False, path_type=Path)


class Exit(IntEnum):
    REJECTED = 1
    USAGE = 2
    UNREACHABLE = 3
    DEGRADED = 4


def one_line(text: str) -> str:
    """A file's name may hold line breaks or terminal escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(text: str) -> None:
    print(one_line(text), flush=True)


def say_json(document: Any) -> None:
    print(json.dumps(document), flush=True)


def say_table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    for line in format_table(columns, rows):
        say(line)


def format_table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> list[str]:
    def cell(value: Any) -> str:
        return one_line(",".join(value) if isinstance(value, list) else "-" if value is None else str(value))

    lines = [
        [column.replace("_", " ") for column in columns],
        *([cell(row[c]) for c in columns] for row in rows),
    ]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def note(text: str) -> None:
    print(one_line(text), file=sys.stderr)


def fail(code: Exit, text: str) -> NoReturn:
    note(f"error: {text}")
    sys.exit(code)


@contextmanager
def progress_bar(label: str, *, in_bytes: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Drawn on a terminal only, and from the first report on, since its thread must not precede a fork."""
    with ExitStack() as stack:
        bars: list[Any] = []

        def report(done: int, total: int) -> None:
            if not sys.stderr.isatty():
                return
            if not bars:
                bars.append(stack.enter_context(_bar(label, total, in_bytes)))
            bars[0].update(bars[0].task_ids[0], completed=done, total=total)

        yield report


def _bar(label: str, total: int, in_bytes: bool) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.DownloadColumn(binary_units=True) if in_bytes else progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(one_line(label), total=total)
    return bar
