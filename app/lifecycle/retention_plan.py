"""Decide which products of one type and class expire, and say why other old ones stay.

It reads and writes nothing.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from math import gcd
from operator import attrgetter
from typing import NamedTuple

from auxstage.converters.names import conventional_name
from auxstage.missions.packs import Mission
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.rules import Alternative, Input
from auxstage.selection.times import format_time

_MAX_STEPS = 1000


class StoredVersion(NamedTuple):
    """A current or withdrawn product whose bytes the service holds."""

    version: int
    product: Product
    since: datetime
    """When it arrived, or was withdrawn."""
    is_withdrawn: bool = False


@dataclass(frozen=True)
class RetentionDecision:
    """What becomes of a product that has outlived its lifetime, and why."""

    stored: StoredVersion
    reason: str
    remainder: Product | None = None
    """What stays of it: all, some steps, or nothing."""

    @property
    def cause(self) -> str:
        """Say why some or all of its files expire."""
        return f"Only the steps of {self.remainder.name} are still needed." if self.remainder else self.reason

    @property
    def expiring(self) -> list[File]:
        """Return the files that expire."""
        staying = self.remainder.files if self.remainder else ()
        return [file for file in self.stored.product.files if file not in staying]


@dataclass(frozen=True)
class RetentionPolicy:
    """How long the products of a type and class live, and what may keep them longer."""

    lifetime: timedelta
    is_forecast: bool
    is_fallback: bool
    """Whether some rule takes the last product of the type, however old it is."""
    stand_in_step: timedelta | None
    """If its steps can stand in for a lost run: how far apart the times are that OFFL files hold."""

    def is_due(self, stored: StoredVersion, now: datetime) -> bool:
        """Return whether the lifetime has passed, both since its generation and since `stored.since`."""
        return now - max(stored.product.generated_at, stored.since) >= self.lifetime


def policy_of(mission: Mission, type_: str, file_class: str) -> RetentionPolicy:
    """Work out the policy of a type and class, from its lifetime and from every rule that can select it."""
    uses = list(_uses_of(mission, type_))
    is_fallback = any(
        alternative.file_class in (None, file_class)
        and not (alternative.policy.otherwise or alternative.policy).is_local
        for _, alternative in uses
    )
    stand_in_step = None
    if mission.forecast and any(input_.if_lost == file_class for input_, _ in uses):
        stand_in_step = timedelta(hours=gcd(*mission.forecast.offline_steps) or 1)
    declared = mission.types[type_]
    is_forecast = declared.period == "steps"
    return RetentionPolicy(declared.retention[file_class], is_forecast, is_fallback, stand_in_step)


def plan_retention(
    versions: Sequence[StoredVersion],
    policy: RetentionPolicy,
    now: datetime,
    baseline_of: Callable[[Product], int | None],
    missing_of: Callable[[list[datetime]], list[datetime]],
    withdrawn_offline: Collection[Product] = (),
) -> Iterator[RetentionDecision]:
    """Yield a decision for each version that has outlived its lifetime. The first case that fits counts.

        a baseline holds it                              it stays
        it is the newest forecast run                    it stays
        it is the last one, and a rule falls back on it  it stays
        it can stand in where an OFFL file is missing    those steps stay
        otherwise                                        it expires

    `missing_of` returns those of some times that no OFFL file holds. A run does not stand in for an OFFL file
    of its own that is among the `withdrawn_offline`.
    """
    current = [stored.product for stored in versions if not stored.is_withdrawn]
    newest_generations = _latest([product.generated_at for product in current], now)
    last_ids = {
        max((product for product in current if product.validity_start == start), key=attrgetter("recency")).id
        for start in _latest([product.validity_start for product in current], now)
    }
    youngest_runs = _youngest_runs(current, policy, withdrawn_offline)
    for stored in versions:
        product = stored.product
        if not policy.is_due(stored, now):
            continue
        is_newest = product.generated_at in newest_generations and not stored.is_withdrawn
        if baseline := baseline_of(product):
            yield RetentionDecision(stored, f"Baseline {baseline} holds it.", product)
        elif policy.is_forecast and is_newest:
            yield RetentionDecision(stored, "It is the newest run.", product)
        elif policy.is_fallback and (is_newest or product.id in last_ids):
            yield RetentionDecision(
                stored, "It is the last of its type, and a rule falls back on it.", product
            )
        else:
            yield _decide_as_stand_in(stored, policy, youngest_runs, missing_of)


def _uses_of(mission: Mission, type_: str) -> Iterator[tuple[Input, Alternative]]:
    """Yield each alternative that selects a mission's type, also in the missions that borrow it."""
    users = (other for other in mission.neighbours.values() if other.owner_of(type_).name == mission.name)
    processors = (processor for user in users for processor in user.processors.values())
    rule_sets = (rule_set for processor in processors for rule_set in processor.all_rule_sets)
    for input_ in (input_ for rule_set in rule_sets for input_ in rule_set.inputs):
        if input_.rule:
            for alternative in input_.rule.alternatives:
                if type_ in alternative.types:
                    yield input_, alternative


def _youngest_runs(
    current: Sequence[Product], policy: RetentionPolicy, withdrawn_offline: Collection[Product]
) -> dict[datetime, datetime]:
    """Return, for each time that an OFFL file could hold, the youngest run that can stand in for it."""
    return {
        time: product.generated_at
        for product in sorted(current, key=lambda product: product.generated_at)
        for time in _offline_times(product, policy)
        if not any(
            bad.generated_at == product.generated_at and bad.validity_start <= time <= bad.validity_stop
            for bad in withdrawn_offline
        )
    }


def _decide_as_stand_in(
    stored: StoredVersion,
    policy: RetentionPolicy,
    youngest_runs: Mapping[datetime, datetime],
    missing_of: Callable[[list[datetime]], list[datetime]],
) -> RetentionDecision:
    """Keep the steps for which this is the youngest run and no OFFL file exists, and let the rest expire."""
    product, run = stored.product, stored.product.generated_at
    times = [time for time in _offline_times(product, policy) if youngest_runs.get(time, run) <= run]
    if not (needed := missing_of(times) if times else []):
        return RetentionDecision(
            stored, f"Its retention of {policy.lifetime / timedelta(hours=1):g} h has passed."
        )
    period = " to ".join(map(format_time, sorted({needed[0], needed[-1]})))
    reason = f"It can stand in for {period}, where an OFFL file is missing."
    if stored.is_withdrawn or product.kind is not Kind.ASSEMBLED:
        return RetentionDecision(stored, reason, product)
    # The steps in between stay too, as a product never has a hole.
    kept = tuple(
        file
        for file in product.files
        if file.validity_stop >= needed[0] and file.validity_start <= needed[-1]
    )
    start, stop = kept[0].validity_start, kept[-1].validity_stop
    name = conventional_name(product.mission, product.file_class, product.type, start, stop, run)
    return RetentionDecision(
        stored, reason, replace(product, name=name, validity_start=start, validity_stop=stop, files=kept)
    )


def _latest(times: Sequence[datetime], now: datetime) -> set[datetime]:
    """Return the latest time, and the latest that is not in the future.

    So one product with a wrong date in the future does not make the real newest one expire.
    """
    return {max(among) for among in (times, [time for time in times if time <= now]) if among}


def _offline_times(product: Product, policy: RetentionPolicy) -> list[datetime]:
    """Return the times of those of its steps that an OFFL file could hold."""
    if not (interval := policy.stand_in_step):
        return []
    run = product.generated_at
    first, last = -((run - product.validity_start) // interval), (product.validity_stop - run) // interval
    # A file that came whole may have an open end.
    return [run + count * interval for count in range(max(first, 0), min(last, _MAX_STEPS) + 1)]
