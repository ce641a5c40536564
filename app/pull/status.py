"""Report the state of each source to operators, and carry out what they ask of one."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from auxstage.catalog import audit, previews, pulls
from auxstage.catalog.database import Catalog, Transaction
from auxstage.catalog.named_files import FileChange, NamedFile
from auxstage.catalog.previews import UNCONDITIONAL, Seen
from auxstage.catalog.pulls import Pull, SourceStatus, State

_SourceState = Literal["starting", "working", "failing"]


@dataclass(frozen=True, kw_only=True)
class SourceSummary:
    """What operators see of a source: its state, its progress and its counts of files."""

    state: _SourceState
    error: str | None = None
    failures: int = 0
    watermark: datetime | None = None
    succeeded_at: datetime | None = None
    next_at: datetime | None = None
    fetched: int = 0
    set_aside: int = 0


def status_of(tx: Transaction, name: str) -> SourceSummary:
    """Return the summary of a source. One that was never polled is `starting`."""
    if not (status := pulls.source_status(tx, name)):
        return SourceSummary(state="starting")
    tally = pulls.tally(tx, name)
    return SourceSummary(
        state=_state_of(status),
        error=status.error,
        failures=status.failures,
        watermark=status.watermark,
        succeeded_at=status.succeeded_at,
        next_at=status.next_at,
        fetched=tally[State.RECEIVED] + tally[State.DONE],
        set_aside=tally[State.SET_ASIDE],
    )


def _state_of(status: SourceStatus) -> _SourceState:
    if status.failures:
        return "failing"
    return "working" if status.succeeded_at else "starting"


def digest_of(name: str, aside: Iterable[Pull]) -> str:
    """Return the digest of which files are set aside. Another failed try at one of them does not move it."""
    return previews.digest_of(name, {pull.key for pull in aside})


def pull_now(
    tx: Transaction, name: str, actor: str, seen: Seen = UNCONDITIONAL
) -> tuple[list[NamedFile], int]:
    """Make a source due at once, with all its files that are set aside. Return those, and the audit entry."""
    named = _confirmed(tx, name, seen, FileChange.RETRIED)
    pulls.update_source(tx, name, next_at=tx.at)
    # Without their deliveries, even the same bytes are delivered again: a pack may have been mended.
    retried = pulls.change_set_aside(tx, name, retry_at=tx.at, delivery="")
    return named, audit.record(tx, actor, "source.pull", name, None, {"retried": retried}, files=named)


def dismiss(
    tx: Transaction, name: str, actor: str, reason: str, seen: Seen = UNCONDITIONAL
) -> tuple[list[NamedFile], int]:
    """Give up all the files of a source that are set aside. Return those, and the audit entry."""
    named = _confirmed(tx, name, seen, FileChange.DISMISSED)
    details = {"dismissed": pulls.change_set_aside(tx, name, state=State.DROPPED)}
    return named, audit.record(tx, actor, "source.dismiss", name, reason, details, files=named)


def _confirmed(tx: Transaction, name: str, seen: Seen, change: FileChange) -> list[NamedFile]:
    """Name a source's files that are set aside, or raise `MovedError` if the caller has seen others."""
    aside = pulls.in_state(tx, State.SET_ASIDE, name)
    seen.check(digest_of(name, aside))
    return pulls.named(change, aside)


class SourceMetrics(Collector):
    """A Prometheus collector of each source's failures, files set aside, and last success."""

    def __init__(self, catalog: Catalog, names: Collection[str]) -> None:
        self._catalog, self._names = catalog, names

    def collect(self) -> Iterator[Metric]:
        """Yield the gauges, as the catalog has them now."""
        with self._catalog.read() as tx:
            found = {name: status_of(tx, name) for name in self._names}
        failures = _gauge("failures", "Turns at a source that have failed in a row.")
        aside = _gauge("set_aside", "Files of a source that are set aside.")
        success = _gauge("last_success_timestamp_seconds", "When a turn at a source last succeeded, or 0.")
        for name, status in found.items():
            failures.add_metric([name], status.failures)
            aside.add_metric([name], status.set_aside)
            success.add_metric([name], status.succeeded_at.timestamp() if status.succeeded_at else 0)
        yield from (failures, aside, success)


def _gauge(name: str, meaning: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"auxstage_source_{name}", meaning, labels=["source"])
