"""Run the whole month, and print its figures. The exit code is 1 if anything was wrong."""

import sys
import time
from dataclasses import astuple
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from tests.month.operations import operate
from tests.month.script import MONTH, WEEK

_COLUMNS = ("NRTI MB", "raw GRIB MB", "kept MB", "databases MB", "memory MB", "open files", "threads")
_SHOWN = 10


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True, help="Decides what goes wrong, and when.")
@click.option("--short", is_flag=True, help="Run the shortened week of the tests.")
@click.option("--keep", type=Path, metavar="DIR", help="A new folder, to keep the service's data and log in.")
def main(seed, short, keep):
    began = time.monotonic()
    if keep:
        keep.mkdir(parents=True)
    with TemporaryDirectory() as scratch:
        done = operate(keep or Path(scratch), WEEK if short else MONTH, seed, _show_progress)
    answers = done.answers
    print(f"deliveries: {', '.join(f'{count:,} {fate}' for fate, count in done.fates.items())}")
    statuses = (
        f"{sum(count for key, count in answers.seen.items() if key[1:] == (status,)):,} {status}"
        for status in ("ready", "degraded", "blocked")
    )
    print(f"answers checked: {answers.checked:,} ({', '.join(statuses)})")
    print(f"answers replayed: {answers.replayed:,}")
    print(f"files read and compared: {answers.files_read:,}, of which {done.downloads[410]:,} have expired")
    print(f"wrong answers: {len(answers.wrong):,}", *answers.wrong[:_SHOWN], sep="\n  ")
    print(f"other faults: {len(done.faults):,}", *done.faults[:_SHOWN], sep="\n  ")
    print(f"seconds: {time.monotonic() - began:.0f}\n\nThe highest of each week's daily readings:")
    print("days ", *_COLUMNS, sep="  ")
    for first in range(0, len(done.days), 7):
        week = done.days[first : first + 7]
        *sizes, open_files, threads = map(max, zip(*map(astuple, week), strict=True))
        cells = *(f"{size / 1e6:.1f}" for size in sizes), str(open_files), str(threads)
        aligned = (cell.rjust(len(title)) for cell, title in zip(cells, _COLUMNS, strict=True))
        print(f"{first + 1}-{first + len(week)}".ljust(5), *aligned, sep="  ")
    sys.exit(1 if answers.wrong or done.faults else 0)


def _show_progress(operations):
    day, answers = len(operations.days), operations.answers
    faults = f"{len(answers.wrong)} wrong, {len(operations.faults)} other faults"
    print(f"day {day}: {answers.checked:,} answers, {faults}", file=sys.stderr)


if __name__ == "__main__":
    main()
