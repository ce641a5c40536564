"""What a source offers, and the ways in which fetching it goes wrong."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Protocol

from auxstage.catalog.pulls import SourceStatus


class SourceError(Exception):
    """Nothing can be had from the source now. The message names the cause, and no secret."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class CredentialsError(SourceError):
    """HTTP 401."""


class EntryError(SourceError):
    """One thing cannot be had. It is tried `attempts` times in all, or until it can."""

    def __init__(self, cause: str, retry_after: float = 0, attempts: int | None = None) -> None:
        super().__init__(cause, retry_after)
        self.attempts = attempts


class MissingError(EntryError):
    """HTTP 404 or 410."""


class NotYetError(Exception):
    """It is missing, but not overdue."""


@dataclass(frozen=True, kw_only=True)
class Offer:
    key: str
    """Stands for its content."""
    name: str
    reference: str
    dated: datetime
    reached: datetime
    """How far its source has been read with it."""
    save: Callable[[Path], str | None]
    """Writes it there, and gives its SHA-256 if that is at hand."""
    shape: str = ""
    modes: str = ""
    claims: Mapping[str, str] = field(default_factory=dict)
    """What the source says it is, as a delivery's instructions."""


class SourceReader(Protocol):
    def offers(self, status: SourceStatus, now: datetime) -> Iterator[Offer]:
        """From the watermark on, in order of date."""

    def find_offer(self, reference: str, now: datetime) -> Offer | None:
        """As it is offered now, if it still is."""


def key_of(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()
