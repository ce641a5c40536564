"""Which products of one type and class expire, and why the others that are old enough stay. Pure."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from math import gcd
from typing import NamedTuple

from auxstage.converters.names import conventional_name
from auxstage.missions.packs import Mission
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.times import format_time

_MOST_STEPS = 1000


class StoredVersion(NamedTuple):
    version: int
    product: Product
    since: datetime
    """When it arrived, or was withdrawn."""
    is_withdrawn: bool = False


@dataclass(frozen=True)
class RetentionDecision:
    stored: StoredVersion
    reason: str
    remainder: Product | None = None
    """What stays of it: all, some steps, or nothing."""

    @property
    def cause(self) -> str:
        """Why files of it expire."""
        return f"Only the steps of {self.remainder.name} are still needed." if self.remainder else self.reason

    @property
    def expiring(self) -> list[File]:
        staying = self.remainder.files if self.remainder else ()
        return [file for file in self.stored.product.files if file not in staying]


@dataclass(frozen=True)
class RetentionPolicy:
    """What the pack says of a type and class."""

    lifetime: timedelta
    is_forecast: bool
    is_fallback: bool
    stand_in_step: timedelta | None
    """If its steps can stand in for a lost run: how far apart the times are that OFFL files hold."""

    def is_due(self, stored: StoredVersion, now: datetime) -> bool:
        return now - max(stored.product.generated_at, stored.since) >= self.lifetime


def policy_of(mission: Mission, type_: str, file_class: str) -> RetentionPolicy:
    takers = (it for it in mission.neighbours.values() if it.owner_of(type_).name == mission.name)
    processors = (processor for taker in takers for processor in taker.processors.values())
    inputs = [i for processor in processors for rules in processor.rule_sets.values() for i in rules.inputs]
    steps = [(i, step) for i in inputs if i.rule for step in i.rule.alternatives if type_ in step.types]
    is_fallback = any(
        step.file_class in (None, file_class) and not (step.policy.otherwise or step.policy).is_local
        for _, step in steps
    )
    apart = None
    if mission.forecast and any(i.if_lost == file_class for i, _ in steps):
        apart = timedelta(hours=gcd(*mission.forecast.offline_steps) or 1)
    declared = mission.types[type_]
    return RetentionPolicy(declared.retention[file_class], declared.period == "steps", is_fallback, apart)


def plan_retention(
    versions: Sequence[StoredVersion],
    policy: RetentionPolicy,
    now: datetime,
    baseline_of: Callable[[Product], int | None],
    missing_of: Callable[[list[datetime]], list[datetime]],
    withdrawn_offline: Collection[Product] = (),
) -> Iterator[RetentionDecision]:
    """A verdict for each that is old enough. `missing_of` gives those times that no OFFL file holds.

    `spoilt` are the withdrawn OFFL files. Their own runs do not stand in for them.
    """
    standing = [holding.product for holding in versions if not holding.is_withdrawn]
    newest = _greatest([product.generated_at for product in standing], now)
    latest = _greatest([product.validity_start for product in standing], now)
    last = {max((p for p in standing if p.validity_start == at), key=lambda p: p.recency).id for at in latest}
    youngest = {
        time: product.generated_at
        for product in sorted(standing, key=lambda product: product.generated_at)
        for time in _times(product, policy)
        if not any(
            it.generated_at == product.generated_at and it.validity_start <= time <= it.validity_stop
            for it in withdrawn_offline
        )
    }
    for holding in versions:
        product = holding.product
        if not policy.is_due(holding, now):
            continue
        is_newest = product.generated_at in newest and not holding.is_withdrawn
        if baseline := baseline_of(product):
            yield RetentionDecision(holding, f"Baseline {baseline} holds it.", product)
        elif policy.is_forecast and is_newest:
            yield RetentionDecision(holding, "It is the newest run.", product)
        elif policy.is_fallback and (is_newest or product.id in last):
            yield RetentionDecision(
                holding, "It is the last of its type, and a rule falls back on it.", product
            )
        else:
            yield _as_stand_in(holding, policy, youngest, missing_of)


def _as_stand_in(
    holding: StoredVersion,
    terms: RetentionPolicy,
    youngest: Mapping[datetime, datetime],
    missing_of: Callable[[list[datetime]], list[datetime]],
) -> RetentionDecision:
    product, run = holding.product, holding.product.generated_at
    times = [time for time in _times(product, terms) if youngest.get(time, run) <= run]
    if not (needed := missing_of(times) if times else []):
        return RetentionDecision(
            holding, f"Its retention of {terms.lifetime / timedelta(hours=1):g} h has passed."
        )
    period = " to ".join(map(format_time, sorted({needed[0], needed[-1]})))
    reason = f"It can stand in for {period}, where an OFFL file is missing."
    if holding.is_withdrawn or product.kind is not Kind.ASSEMBLED:
        return RetentionDecision(holding, reason, product)
    # The steps in between stay too, as a product never has a hole.
    kept = tuple(f for f in product.files if f.validity_stop >= needed[0] and f.validity_start <= needed[-1])
    start, stop = kept[0].validity_start, kept[-1].validity_stop
    name = conventional_name(product.mission, product.file_class, product.type, start, stop, run)
    return RetentionDecision(
        holding, reason, replace(product, name=name, validity_start=start, validity_stop=stop, files=kept)
    )


def _greatest(times: Sequence[datetime], now: datetime) -> set[datetime]:
    """Also of those that have come, so that one wrong date in the future does not count as the newest."""
    return {max(among) for among in (times, [time for time in times if time <= now]) if among}


def _times(product: Product, terms: RetentionPolicy) -> list[datetime]:
    """Those of its steps that an OFFL file could hold."""
    if not (apart := terms.stand_in_step):
        return []
    run = product.generated_at
    first, last = -((run - product.validity_start) // apart), (product.validity_stop - run) // apart
    # A file that came whole may have an open end.
    return [run + count * apart for count in range(max(first, 0), min(last, _MOST_STEPS) + 1)]
