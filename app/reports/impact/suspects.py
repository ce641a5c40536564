"""Find the sensing times that a change may bear on, so that only those are resolved."""

from collections.abc import Iterator, Sequence

from auxstage.reports.impact.limits import Budget
from auxstage.reports.impact.spans import Span, clipped, common, merged
from auxstage.selection import granule_files, other_origins
from auxstage.selection.attempts import nonlocal_policies
from auxstage.selection.index import START, STOP
from auxstage.selection.policies import LATEST_START, NEWEST, covering, every
from auxstage.selection.products import Product
from auxstage.selection.rules import Alternative, Input
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import DAY, Window, gaps

Snapshots = tuple[CatalogSnapshot, CatalogSnapshot]
"""The catalog before and after a change."""


def classes_taken(wanted: Input, type_: str, snapshot: CatalogSnapshot) -> set[str]:
    """Return the classes of a type's dynamic products that may serve an input, but for a lost run."""
    alternatives = (each for each in _alternatives(wanted, snapshot) if type_ in each.types)
    return {name for alternative in alternatives for name in snapshot.classes_of(alternative)}


def changed_steps(wanted: Input, versions: Sequence[int], snapshot: CatalogSnapshot) -> list[Span] | None:
    """Return the validities of the files in which two versions of a forecast differ.

    A run grows by a step at a time, and that leaves its earlier steps alone. Return None if the change may
    bear on more than those files.
    """
    rankings = {
        (each.policy.ranking, each.policy.is_local or each.policy.ranking is LATEST_START)
        for each in _alternatives(wanted, snapshot)
    }
    if not versions or not rankings <= {(None, True), (NEWEST, True), (LATEST_START, True)}:
        return None
    old, new = snapshot.finder.by_number(versions)
    if snapshot.types[new.type].period != "steps":
        return None
    if (old.span[0], old.generated_at, old.origin) != (new.span[0], new.generated_at, new.origin):
        return None
    return [file.span for file in {*old.files} ^ {*new.files}]


def decided_spans(wanted: Input, snapshots: Snapshots) -> Iterator[Span]:
    """Yield the validities of the tables and pins, and the lost steps, that only one of the states has."""
    old, new = snapshots
    if wanted.if_lost:
        yield from ((time, time) for time in old.lost_steps.keys() ^ new.lost_steps.keys())
    for type_ in wanted.types:
        tables = {*old.baseline_products.get(type_, ())} ^ {*new.baseline_products.get(type_, ())}
        yield from (table.span for table in tables)


def nearby(wanted: Input, changed: Sequence[Span], snapshot: CatalogSnapshot, length: int) -> list[Span]:
    """Return the start times of the granules whose windows, or their neighbours, meet the changed spans."""
    # Two microseconds at least, so that a validity of no length leaves something to probe.
    before, after = max(length, 2), 2
    for alternative in _alternatives(wanted, snapshot):
        # The next step, or the next day's file, is listed too.
        period = snapshot.types[alternative.types[0]].period
        step = snapshot.conventions.step_interval(alternative.types[0])
        more = step if period == "steps" else 2 * DAY if period else 0
        t0, t1 = alternative.margins
        before, after = max(before, length + max(t1, -t0) + more), max(after, max(t0, -t1) + more)
    return merged((first - before, last + after) for first, last in changed)


def looks_far(wanted: Input) -> bool:
    """Return whether an input may get a product at any distance from the granule."""
    return any(map(nonlocal_policies, wanted.rule.alternatives if wanted.rule else ()))


def looks_far_ahead(wanted: Input) -> bool:
    """Return whether an input may get a product that starts long after the granule."""
    alternatives = wanted.rule.alternatives if wanted.rule else ()
    return any(policy.predicate is every for each in alternatives for policy in nonlocal_policies(each))


def far_reaching(
    wanted: Input, near: Sequence[Span], snapshots: Snapshots, length: int, bounds: Span, budget: Budget
) -> list[Span]:
    """Widen the spans until each policy that looks at all products picks the same in both states."""
    searches = [
        (alternative, policy)
        for alternative in (wanted.rule.alternatives if wanted.rule else ())
        for policy in nonlocal_policies(alternative)
    ]

    def differs(time: int) -> bool:
        budget.spend(2 * len(searches))
        granule = Window.between(time, time + length)
        old, new = (
            [
                _far_part(product, granule, snapshot)
                for each, policy in searches
                for product in snapshot.find(each, granule.widened(*each.margins), policy)
            ]
            for snapshot in snapshots
        )
        return old != new

    def outward(time: int, limit: int, stride: int) -> int:
        while (limit - time) * stride > 0 and differs(time):
            # The newest product stands in for all later times.
            if abs(stride) == DAY and differs(limit):
                return limit
            time, stride = time + stride, 2 * stride
        return time

    found, (lo, hi) = list(near), bounds
    widened = ((outward(first, lo, -DAY // 2), outward(last, hi, DAY // 2)) for first, last in near)
    for span in clipped(merged(widened), lo, hi):
        old, new = (_covered(wanted, snapshot, span, length) for snapshot in snapshots)
        found += gaps(common(old, new), *span)
    return found


def _covered(wanted: Input, snapshot: CatalogSnapshot, span: Span, length: int) -> list[Span]:
    """Return start times for which the first alternative finds a forecast run, so that no fallback counts."""
    first = _alternatives(wanted, snapshot)[0]
    (t0, t1), type_ = first.margins, first.types[0]
    is_plain = (
        first.policy.predicate is covering and min(t0, t1) >= 0 and type_ not in snapshot.baseline_products
    )
    if not is_plain or snapshot.types[type_].period != "steps":
        return []
    rows = snapshot.finder.touching(type_, snapshot.classes_of(first), *span)[:, [START, STOP]].tolist()
    return merged(clipped(((start + t0, stop - t1 - length) for start, stop in rows), *span))


def _far_part(product: Product, granule: Window, snapshot: CatalogSnapshot) -> object:
    """Return what counts of a pick, away from the change: of a run that may have grown, the nearest file."""
    if snapshot.types[product.type].period == "steps":
        return product.id, granule_files.nearest([product], granule).file
    return product


def _alternatives(wanted: Input, snapshot: CatalogSnapshot) -> list[Alternative]:
    """Return the alternatives of an input's rule, and the one that finds stand-ins if any are allowed."""
    search = other_origins.search_for(wanted, snapshot) if snapshot.conventions.stand_ins else None
    return list(filter(None, (*(wanted.rule.alternatives if wanted.rule else ()), search)))
