"""Which day a file holds, and what it is called."""

import re
from dataclasses import dataclass
from datetime import datetime

_CONVENTIONAL = re.compile(r"NISE_([A-Z0-9]+)_(\d{8})\.HDFEOS(?:\.GZ)?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Day:
    name: str
    validity_start: datetime
    validity_stop: datetime
    generated_at: datetime
    warnings: tuple[str, ...]


def is_conventional(name: str) -> bool:
    return _CONVENTIONAL.fullmatch(re.split(r"[/\\]", name)[-1]) is not None
