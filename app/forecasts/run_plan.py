"""Work out which products a forecast run should have, given its parts. It reads and writes nothing.

The plan depends on the order of the parts only where two give different values for one field.
"""

from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import compress, groupby
from typing import NamedTuple

from auxstage.converters.met import layout
from auxstage.converters.met.content import Content, Field, Z, step_label
from auxstage.forecasts.runs import split_into_stretches
from auxstage.missions.packs import Forecast
from auxstage.settings import LevelRule

HOUR = 3600
SAME_SHAPE = "the same grid and levels as the other steps"


class PlannedProduct(NamedTuple):
    """A product that a run should have, with the content of each of its files."""

    segment: str
    """Either `run`, `early`, `late` or `offline`. A product keeps its id only within its segment."""
    files: Sequence[Content]


class Wait(NamedTuple):
    """A step that is held back, and what it waits for. A `step` of None stands for the orography, z."""

    type: str
    step: int | None
    waits_for: str
    usual: Content | None = None
    """If it differs from the other steps in grid or levels, one of those."""


@dataclass(frozen=True)
class RunPlan:
    """The products of one file class that a run should have, and the steps that cannot be in one yet."""

    products: list[PlannedProduct] = field(default_factory=list)
    waits: list[Wait] = field(default_factory=list)


@dataclass(frozen=True)
class Steps:
    """The complete steps of each type, in order, and what the other steps wait for."""

    complete: dict[str, list[Content]]
    waits: list[Wait]


def complete_steps(parts: Sequence[Content], levels: LevelRule) -> Steps:
    """Merge the parts of each step, and tell the complete steps from those that must wait.

    `parts` come in order of arrival. Those that are not new change nothing.
    """
    new_parts = list(compress(parts, are_new(parts)))
    by_rank = sorted((part for part in new_parts if not part.steps), key=lambda part: part.rank)
    z_by_grid = {part.grid: part.fields[Z] for part in by_rank}
    steps = Steps(defaultdict(list), [])
    for (type_, step), variants in sorted(_merge_parts(part for part in new_parts if part.steps).items()):
        if missing := _missing(variants[-1], levels):
            steps.waits.append(Wait(type_, step, missing))
        if complete := [variant for variant in variants if not _missing(variant, levels)]:
            z = z_by_grid.get(complete[-1].grid) if not complete[-1].levels else None
            steps.complete[type_].append(
                replace(complete[-1], fields={**complete[-1].fields, Z: z}) if z else complete[-1]
            )
    if by_rank and not any(Z in step.fields for step in steps.complete.get(by_rank[0].type, [])):
        steps.waits.append(Wait(by_rank[0].type, None, "a complete step of surface fields on its grid"))
    return steps


def plan_near_real_time(steps: Steps, split_after: int | None, spacing: timedelta | None = None) -> RunPlan:
    """Plan an NRTI product for each stretch of steps, with a file for each step.

    With `split_after`, the steps up to that hour and the later ones are kept apart, and each stretch is one
    file.
    """
    plan = RunPlan(waits=steps.waits)
    for of_type in steps.complete.values():
        if split_after is None:
            plan.products.extend(PlannedProduct("run", stretch) for stretch in _stretches(of_type, spacing))
            continue
        for is_late, half in groupby(of_type, lambda step: step.steps[0] > split_after * HOUR):
            segment = "late" if is_late else "early"
            plan.products.extend(
                PlannedProduct(segment, [_one_file(stretch)]) for stretch in _stretches(half, spacing)
            )
    return plan


def plan_offline(steps: Steps, forecast: Forecast) -> RunPlan:
    """Plan one OFFL file for each type that has all the offline steps, with one grid and set of levels."""
    plan = RunPlan()
    wanted = [hours * HOUR for hours in forecast.offline_steps]
    for type_, of_type in steps.complete.items():
        present = {step.steps[0]: step for step in of_type if step.steps[0] in wanted}
        if not present:
            continue
        waits = [Wait(type_, time, "the step") for time in wanted if time not in present]
        waits += _odd_steps(list(present.values()), of_type)
        plan.waits.extend(waits)
        if not waits:
            plan.products.append(PlannedProduct("offline", [_one_file(list(present.values()))]))
    return plan


def _odd_steps(offline: Sequence[Content], of_type: Sequence[Content]) -> Iterator[Wait]:
    """Yield a wait for each offline step whose grid or levels are not the usual ones.

    Usual are those that most offline steps have, then most steps of the run, and then the fewest levels.
    """
    among_offline, among_all = (Counter(repr(step.shape) for step in steps) for steps in (offline, of_type))
    usual = max(
        offline,
        key=lambda step: (among_offline[repr(step.shape)], among_all[repr(step.shape)], -len(step.levels)),
    )
    others = ", ".join(step_label(step.steps[0]) for step in offline if step.shape == usual.shape)
    for step in offline:
        if step.shape != usual.shape:
            what = f"{SAME_SHAPE}: {step_label(step.steps[0])} {_difference(step, usual)} of {others}"
            yield Wait(step.type, step.steps[0], what, usual)


def _difference(step: Content, usual: Content) -> str:
    """Say how a step's grid or levels differ from the usual ones."""
    if step.grid != usual.grid:
        return f"is on the grid {step.grid}, unlike the {usual.grid}"
    if step.levels == usual.levels:
        return "has other hybrid coefficients (pv) than those"
    own, expected = set(step.levels), set(usual.levels)
    odd = (("with", own - expected), ("without", expected - own))
    listed = " and ".join(f"{word} {ranges(sorted(levels))}" for word, levels in odd if levels)
    return f"has {len(own)} level{'s' if len(own) > 1 else ''}, {listed}, unlike the {len(expected)}"


def are_new(parts: Iterable[Content]) -> Iterator[bool]:
    """Yield for each part whether it is new, and so changes its step.

    A part is not new if the step once held all its values together, or if each value equals the first one
    that was delivered for its field. So a late copy never undoes a correction.
    """
    histories: dict[object, list[dict[Field, str]]] = defaultdict(lambda: [{}])
    for part in parts:
        history = histories[part.type, *part.steps, part.grid, part.pv, part.rank]
        first = ChainMap(*history)
        is_new = not any(part.fields.items() <= values.items() for values in (first, *history))
        if is_new:
            history.append({**history[-1], **part.fields})
        yield is_new


def _merge_parts(parts: Iterable[Content]) -> dict[tuple[str, int], list[Content]]:
    """Return the variants of each type and step: one for each grid and set of model levels.

    The variant that got a part most recently is last.
    """
    variants: dict[tuple[str, int], dict[object, Content]] = defaultdict(dict)
    # An sp that comes from lnsp has a rank, and gives way to any other.
    for part in sorted(parts, key=lambda part: not part.rank):
        of_step = variants[part.type, part.steps[0]]
        earlier = of_step.pop((part.grid, part.pv), part)
        fields = {**earlier.fields, **part.fields}
        # Of origins that agree, the one that states the most sorts last.
        of_step[part.grid, part.pv] = replace(part, fields=fields, origin=max(earlier.origin, part.origin))
    return {key: list(of_step.values()) for key, of_step in variants.items()}


def _missing(step: Content, rule: LevelRule) -> str:
    """Say what a step still lacks, or return an empty text if it is complete."""
    if not step.levels:
        present = {field.variable for field in step.fields}
        return ", ".join(name for name in layout.REQUIRED_SURFACE_FIELDS if name not in present)
    if missing := sorted(rule.listed.difference(step.levels)):
        return f"level{'s' if len(missing) > 1 else ''} {ranges(missing)} (AUXSTAGE_MET_LEVELS)"
    needs = []
    if len(step.levels) < rule.count:
        needs.append(f"more levels (it has {len(step.levels)}, and AUXSTAGE_MET_LEVELS is {rule.count})")
    if rule.count > 1 and step.lowest_model_level not in step.levels:
        needs.append(f"the lowest level, {step.lowest_model_level}")
    return " and ".join(needs)


def ranges(numbers: Sequence[int]) -> str:
    """Write ascending numbers briefly, as in `1-3, 7`."""
    spans = [[n for _, n in span] for _, span in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _stretches(steps: Iterable[Content], spacing: timedelta | None) -> list[list[Content]]:
    return split_into_stretches(steps, lambda step: step.validity[0], lambda step: step.shape, spacing)


def _one_file(steps: Sequence[Content]) -> Content:
    fields = {key: digest for step in steps for key, digest in step.fields.items()}
    return replace(steps[0], fields=fields, origin=max(step.origin for step in steps))
