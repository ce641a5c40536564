"""Hold the parts that a delivery brought against the previous run's forecast for the same times."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress

from auxstage.catalog import forecasts
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.forecasts import Run
from auxstage.converters import screening
from auxstage.converters.met.content import Content
from auxstage.deployment.declared_types import forecast_spec
from auxstage.forecasts.run_plan import are_new
from auxstage.forecasts.run_record import parts_that_count
from auxstage.missions.packs import Mission


def warnings_for_delivery(tx: Transaction, delivery: Delivery, run: Run, mission: Mission) -> Iterator[str]:
    """Yield a warning for each variable of a run whose mean jumps against the previous run of its origin."""
    spec, previous = forecast_spec(mission), forecasts.run_before(tx, run)
    if delivery.duplicate_of or not (spec and previous):
        return
    parts = [Content.from_json(part.details) for part in parts_that_count(tx, previous, mission)]
    earlier = _merged(compress(parts, are_new(parts)))
    own = (part for part in forecasts.parts_of(tx, run) if part.delivery == delivery.number)
    for key, later in _merged(Content.from_json(part.details) for part in own).items():
        if key in earlier:
            yield from screening.jumps(earlier[key], later, spec.limits)


def _merged(parts: Iterable[Content]) -> dict[object, Content]:
    """Return the statistics of parts, joined by type, grid and model. Those of a later part count."""
    merged: dict[object, Content] = {}
    for part in parts:
        key = part.type, part.grid, part.pv
        merged[key] = replace(part, statistics={**merged.get(key, part).statistics, **part.statistics})
    return merged
