"""Which products a forecast run should have, given its parts. Pure.

The plan depends on the order of the parts only where two give different values for one field.
"""

from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, groupby
from typing import NamedTuple

from auxstage.converters.met import layout
from auxstage.converters.met.content import Content, Field, Z
from auxstage.missions.packs import Forecast
from auxstage.settings import LevelRule

HOUR = 3600


class PlannedProduct(NamedTuple):
    segment: str
    """A product keeps its id only within its lane."""
    files: Sequence[Content]


class Wait(NamedTuple):
    type: str
    step: int | None
    waits_for: str


@dataclass(frozen=True)
class RunPlan:
    products: list[PlannedProduct] = field(default_factory=list)
    waits: list[Wait] = field(default_factory=list)


@dataclass(frozen=True)
class Steps:
    """The complete steps of each type, in order, and what the other steps wait for."""

    complete: dict[str, list[Content]]
    waits: list[Wait]


def complete_steps(parts: Sequence[Content], levels: LevelRule) -> Steps:
    """`parts` come in order of arrival. Those that are not new change nothing."""
    distinct = list(compress(parts, are_new(parts)))
    by_rank = sorted((part for part in distinct if not part.steps), key=lambda part: part.rank)
    z_by_grid = {part.grid: part.fields[Z] for part in by_rank}
    steps = Steps(defaultdict(list), [])
    for (type_, step), versions in sorted(_joined(part for part in distinct if part.steps).items()):
        if lack := _lack(versions[-1], levels):
            steps.waits.append(Wait(type_, step, lack))
        if whole := [version for version in versions if not _lack(version, levels)]:
            z = z_by_grid.get(whole[-1].grid) if type_ == layout.SURFACE else None
            steps.complete[type_].append(
                replace(whole[-1], fields={**whole[-1].fields, Z: z}) if z else whole[-1]
            )
    if z_by_grid and not any(Z in step.fields for step in steps.complete.get(layout.SURFACE, [])):
        steps.waits.append(Wait(layout.SURFACE, None, "a complete step of surface fields on its grid"))
    return steps


def plan_near_real_time(steps: Steps, split_after: int | None) -> RunPlan:
    """A product for each unbroken stretch: a file per step or, if split at an hour, one file."""
    plan = RunPlan(waits=steps.waits)
    for of_type in steps.complete.values():
        if split_after is None:
            plan.products.extend(PlannedProduct("run", stretch) for stretch in _stretches(of_type))
            continue
        for is_late, half in groupby(of_type, lambda step: step.steps[0] > split_after * HOUR):
            lane = "late" if is_late else "early"
            plan.products.extend(PlannedProduct(lane, [_one_file(stretch)]) for stretch in _stretches(half))
    return plan


def plan_offline(steps: Steps, forecast: Forecast) -> RunPlan:
    plan = RunPlan()
    wanted = [hours * HOUR for hours in forecast.offline_steps]
    for type_, of_type in steps.complete.items():
        present = {step.steps[0]: step for step in of_type if step.steps[0] in wanted}
        if not present:
            continue
        first = next(iter(present.values()))
        waits = [Wait(type_, time, "the step") for time in wanted if time not in present]
        waits += [
            Wait(type_, time, "the same grid and levels as the other steps")
            for time, step in present.items()
            if step.shape != first.shape
        ]
        plan.waits.extend(waits)
        if not waits:
            plan.products.append(PlannedProduct("offline", [_one_file(list(present.values()))]))
    return plan


def are_new(parts: Iterable[Content]) -> Iterator[bool]:
    """A part is old if its step once had all its values together, or they are all the first that came."""
    histories: dict[object, list[dict[Field, str]]] = defaultdict(lambda: [{}])
    for part in parts:
        history = histories[part.type, *part.steps, part.grid, part.pv, part.rank]
        first = ChainMap(*history)
        is_new = not any(part.fields.items() <= values.items() for values in (first, *history))
        if is_new:
            history.append({**history[-1], **part.fields})
        yield is_new


def _joined(parts: Iterable[Content]) -> dict[tuple[str, int], list[Content]]:
    """For each type and step, a version per grid and model, with the one delivered to last at the end."""
    versions: dict[tuple[str, int], dict[object, Content]] = defaultdict(dict)
    for part in parts:
        of_step = versions[part.type, part.steps[0]]
        earlier = of_step.pop((part.grid, part.pv), part)
        of_step[part.grid, part.pv] = replace(part, fields={**earlier.fields, **part.fields})
    return {key: list(of_step.values()) for key, of_step in versions.items()}


def _lack(step: Content, rule: LevelRule) -> str:
    if step.type == layout.SURFACE:
        held = {field.variable for field in step.fields}
        return ", ".join(name for name in layout.REQUIRED_SURFACE_FIELDS if name not in held)
    if missing := sorted(rule.listed.difference(step.levels)):
        return f"level{'s' if len(missing) > 1 else ''} {_ranges(missing)} (AUXSTAGE_MET_LEVELS)"
    lacks = []
    if len(step.levels) < rule.count:
        lacks.append(f"more levels (it has {len(step.levels)}, and AUXSTAGE_MET_LEVELS is {rule.count})")
    if rule.count > 1 and step.lowest_model_level not in step.levels:
        lacks.append(f"the lowest level, {step.lowest_model_level}")
    return " and ".join(lacks)


def _ranges(numbers: Sequence[int]) -> str:
    spans = [[n for _, n in span] for _, span in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _stretches(steps: Iterable[Content]) -> Iterator[list[Content]]:
    stretch: list[Content] = []
    for step in steps:
        if stretch and (
            step.steps[0] - stretch[-1].steps[0] > layout.STEP_SECONDS or step.shape != stretch[-1].shape
        ):
            yield stretch
            stretch = []
        stretch.append(step)
    if stretch:
        yield stretch


def _one_file(steps: Sequence[Content]) -> Content:
    return replace(steps[0], fields={key: digest for step in steps for key, digest in step.fields.items()})
