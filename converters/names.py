"""Conventional file names."""

from datetime import datetime


def compact_time(time: datetime) -> str:
    return f"{time.year:04}{time:%m%dT%H%M%S}"


def conventional_name(
    mission: str, file_class: str, type_: str, start: datetime, stop: datetime, generated: datetime
) -> str:
    return "_".join([mission, file_class, type_, *map(compact_time, (start, stop, generated))]) + ".nc"
