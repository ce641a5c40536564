"""Printing for the commands. Results go to standard output, and everything else to standard error."""

import json
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
# A path that cannot be read is bad input, not wrong usage, so the command itself reports it.
ANY_PATH = click.Path(readable=False, path_type=Path)


class Exit(IntEnum):
    """The exit codes other than 0."""

    REJECTED = 1
    USAGE = 2
    UNREACHABLE = 3
    DEGRADED = 4


def one_line(text: str) -> str:
    """Return the text with unprintable characters escaped. A file's name may hold line breaks or escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(text: str) -> None:
    """Print one line of the result to standard output."""
    print(one_line(text), flush=True)


def say_json(document: Any) -> None:
    """Print a document to standard output, as one line of JSON."""
    print(json.dumps(document), flush=True)


def say_table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Print these columns of the rows to standard output, under a header."""
    for line in format_table(columns, rows):
        say(line)


def format_table(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the aligned lines of a table, the header first. None shows as `-`, and a list with commas."""

    def cell(value: Any) -> str:
        if value is None:
            return "-"
        return one_line(",".join(value) if isinstance(value, list) else str(value))

    lines = [
        [column.replace("_", " ") for column in columns],
        *([cell(row[column]) for column in columns] for row in rows),
    ]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def note(text: str) -> None:
    """Print one line that is not part of the result to standard error."""
    print(one_line(text), file=sys.stderr)


def fail(code: Exit, text: str) -> NoReturn:
    """Print an error, and exit with this code."""
    note(f"error: {text}")
    sys.exit(code)


@contextmanager
def progress_bar(label: str, *, in_bytes: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes the amount done and the total, and draws them on a terminal only.

    The bar starts at the first report, since its thread must not exist before a fork.
    """
    with ExitStack() as stack:
        draw: Callable[[int, int], None] | None = None

        def report(done: int, total: int) -> None:
            nonlocal draw
            if not sys.stderr.isatty():
                return
            if draw is None:
                # The small client does without rich, which would add half to its size.
                bar = _rich_bar(label, total, in_bytes) if find_spec("rich") else _percentage(label)
                draw = stack.enter_context(bar)
            draw(done, total)

        yield report


@contextmanager
def _percentage(label: str) -> Iterator[Callable[[int, int], None]]:
    def write(text: str) -> None:
        print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)

    # A line that wraps cannot be written over.
    shown = one_line(label)[: max(shutil.get_terminal_size().columns - 6, 0)]
    try:
        yield lambda done, total: write(f"{shown} {100 * done // max(total, 1)}%")
    finally:
        write("")


@contextmanager
def _rich_bar(label: str, total: int, in_bytes: bool) -> Iterator[Callable[[int, int], None]]:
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
    task = bar.add_task(one_line(label), total=total)
    with bar:
        yield lambda done, total: bar.update(task, completed=done, total=total)
