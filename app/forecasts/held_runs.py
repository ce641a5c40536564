"""Say of a run that is held back, type by type, which steps are there, which are missing and which wait."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from auxstage.catalog import forecasts
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.forecasts import Run
from auxstage.forecasts import run_plan
from auxstage.forecasts.assembly import TO_BE_ASSEMBLED, deliveries_of_odd_step
from auxstage.forecasts.run_plan import HOUR, Wait
from auxstage.forecasts.run_record import RunRecord
from auxstage.missions.packs import Mission
from auxstage.settings import LevelRule

Cause = Literal["incomplete", "odd", "withdrawn", "unassembled"]
"""Why a step that has come is held back."""


@dataclass(frozen=True)
class WaitingStep:
    """A step that has come, and is held back."""

    step: int | None
    """In seconds after the analysis. None for z, and for a type that waits as a whole."""
    cause: Cause
    waits_for: str
    deliveries: Sequence[Delivery] = ()
    """Those that made it odd."""


@dataclass(frozen=True)
class StepsOfType:
    """The steps of one type of a run, in seconds after the analysis. Each step is in one list."""

    type: str
    present: list[int]
    missing: list[int]
    """The steps of the offline file of which nothing has come."""
    gone: list[int]
    """They came, and have been withdrawn or have expired since."""
    waiting: list[WaitingStep]


def steps_by_type(tx: Transaction, run: Run, mission: Mission, levels: LevelRule) -> Iterator[StepsOfType]:
    """Yield the steps of each forecast type, also of a type of which nothing has come.

    They follow from the same plan as the run's products.
    """
    record, forecast = RunRecord.read(tx, run, mission), mission.forecast
    steps = run_plan.complete_steps(record.parts, levels)
    classes, held = record.published.classes, forecasts.held(tx, run).values()
    usable = {name: record.usable(steps, name) for name in classes if name}
    waiting = [
        (wait.type, WaitingStep(wait.step, _cause(wait, steps.waits), wait.waits_for))
        for wait in usable[classes.per_step].waits
    ]
    waiting += [
        (row.type, WaitingStep(None, "unassembled", row.waits_for))
        for row in held
        if row.waits_for == TO_BE_ASSEMBLED
    ]
    wanted: set[int] = set()
    if forecast and classes.offline:
        wanted, parts = {hours * HOUR for hours in forecast.offline_steps}, forecasts.parts_of(tx, run)
        waiting += [
            (
                wait.type,
                WaitingStep(wait.step, "odd", wait.waits_for, deliveries_of_odd_step(tx, wait, parts)),
            )
            for wait in run_plan.plan_offline(usable[classes.offline], forecast).waits
            if wait.usual
        ]
    types = (forecast.surface_type, forecast.temperature_type, forecast.humidity_type) if forecast else ()
    declared = [name for name in types if name in mission.types]
    for type_ in dict.fromkeys([*declared, *sorted({row.type for row in held})]):
        came = {step for part in record.parts if part.type == type_ for step in part.steps}
        good = {step.steps[0] for of_class in usable.values() for step in of_class.complete.get(type_, ())}
        own = {(it.step or 0, it.cause): it for name, it in waiting if name == type_}
        waits = {it.step for it in own.values()}
        yield StepsOfType(
            type_,
            present=sorted(good - waits),
            missing=sorted(wanted - came),
            gone=sorted(came - good - waits),
            waiting=[own[key] for key in sorted(own)],
        )


def _cause(wait: Wait, incomplete: Sequence[Wait]) -> Cause:
    return "incomplete" if wait in incomplete else "withdrawn"
