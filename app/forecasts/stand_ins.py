"""Find the forecast files that serve in place of a lost run's offline files."""

from collections.abc import Sequence
from datetime import datetime

from auxstage.catalog import products, removals
from auxstage.catalog.database import Transaction
from auxstage.missions.packs import Mission
from auxstage.selection.granule_files import ProductFile, steps_of
from auxstage.selection.windows import to_micros


def stand_ins(
    tx: Transaction, mission: Mission, type_: str, times: Sequence[datetime]
) -> dict[datetime, ProductFile]:
    """Return the file that the resolver takes for each of these times of a lost run, where there is one."""
    if not (mission.forecast and times):
        return {}
    near_real_time, offline, _ = mission.forecast.classes
    near = products.Search(
        mission=mission.name,
        type=type_,
        file_class=near_real_time,
        start=min(times),
        stop=max(times),
        is_forecast=True,
    )
    runs = products.search(tx, near).values()
    withdrawn = [
        product
        for product in (removal.product for removal in removals.withdrawn(tx))
        if (product.mission, product.type, product.file_class) == (mission.name, type_, offline)
    ]
    found = {}
    for time in times:
        # The steps of a run whose own offline file was withdrawn hold the same values.
        bad = {it.generated_at for it in withdrawn if it.validity_start <= time <= it.validity_stop}
        good, at = [run for run in runs if run.generated_at not in bad], to_micros(time)
        if step := steps_of(good, at, at, mission.conventions.step_interval(type_)).get(at):
            found[time] = step
    return found
