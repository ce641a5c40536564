"""Bring a run's products in line with its plan: make the files that are missing, then publish them.

A GRIB delivery only adds *parts* to a run: a file for each type and step. `run_plan` says which products the
parts should give.
"""

import threading
import uuid
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from weakref import WeakValueDictionary

from auxstage.catalog import deliveries, files, forecasts
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.forecasts import HeldStep, Part, Run
from auxstage.converters.met.content import Content
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts import run_plan
from auxstage.forecasts.joined_files import join_and_store
from auxstage.forecasts.overlaps import shorten_around
from auxstage.forecasts.run_plan import PlannedProduct, RunPlan, Steps, Wait
from auxstage.forecasts.run_record import Classes, Published, RunRecord
from auxstage.forecasts.runs import Stretch, product_ids, publish_run
from auxstage.missions.packs import Mission
from auxstage.selection.products import File, Kind, Product

TO_BE_ASSEMBLED = "its products to be made anew"
"""What a run waits for between an operator's change and its assembly."""

_ID_NAMESPACE = uuid.UUID("6f0c2f0e-5b0b-4c57-9a55-1d3e8a7c4b21")


def recipe(file_class: str, content: Content) -> str:
    """Return the recipe of the forecast file with this class and content, by which it is made only once."""
    return f"{file_class}:{content.digest}"


class Assembler:
    """Makes and publishes the NRTI and OFFL products of forecast runs."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._run_locks: WeakValueDictionary[tuple[Run, str], threading.Semaphore] = WeakValueDictionary()
        self._lock = threading.Lock()

    def assemble(self, runs: Sequence[Run]) -> None:
        """Bring these runs up to date, NRTI first, since it has a deadline.

        It is safe to repeat, and to call from several threads.
        """
        if not runs:
            return
        missions = self._deployment.current_missions()
        # A run whose mission has lost its [forecast] stays as it is, until a pack has that again.
        of_runs = {run: missions.mission_of(run.mission) for run in runs}
        classes = {run: Classes.of(run, mission) for run, mission in of_runs.items() if mission.forecast}
        per_step = [(run, of_run.per_step) for run, of_run in classes.items()]
        offline = [(run, of_run.offline) for run, of_run in classes.items() if of_run.offline]
        for run, file_class in per_step + offline:
            with self._lock:
                run_lock = self._run_locks.setdefault((run, file_class), threading.Semaphore())
            with run_lock:
                while not self._try_to_assemble(run, file_class):
                    pass
        for run, _ in offline:
            if forecast := of_runs[run].forecast:
                shorten_around(self._deployment, run, forecast)

    def planned(self, tx: Transaction, run: Run) -> dict[str, list[Content]]:
        """Return, by class, the content of each file that `assemble` would publish. It changes nothing."""
        mission = self._deployment.packs.at(tx).mission_of(run.mission)
        if not mission.forecast:
            return {}
        record = RunRecord.read(tx, run, mission)
        steps = run_plan.complete_steps(record.parts, self._deployment.settings.met_levels)
        plans = {
            file_class: self._plan(run, mission, file_class, record.usable(steps, file_class))
            for file_class in filter(None, Classes.of(run, mission))
        }
        return {key: [file for it in plan.products for file in it.files] for key, plan in plans.items()}

    def _try_to_assemble(self, run: Run, file_class: str) -> bool:
        """Plan, make and publish. Return False if the run has changed meanwhile, so that the plan is void.

        A withdrawal, retention, a new part or another assembler may come in between.
        """
        catalog = self._deployment.catalog
        with catalog.read() as tx:
            mission = self._deployment.packs.at(tx).named(run.mission)
            record, parts = RunRecord.read(tx, run, mission), forecasts.parts_of(tx, run)
            steps = run_plan.complete_steps(record.parts, self._deployment.settings.met_levels)
            plan = self._plan(run, mission, file_class, record.usable(steps, file_class))
            wanted = {recipe(file_class, file): file for product in plan.products for file in product.files}
            made = files.by_recipe(tx, wanted)
        missing = {name: record.sources_of(wanted[name]) for name in wanted if name not in made}
        if sources := {file for found in missing.values() for file in found}:
            with catalog.write() as tx:
                if files.purged(tx, sources):
                    return False
                files.claim(tx, sources)
        # Hashing a file takes as long as copying it, so two at a time keep both the disk and a core busy.
        with ThreadPoolExecutor(2) as pool:
            new = pool.map(
                lambda name: join_and_store(self._deployment, name, wanted[name], file_class, missing[name]),
                missing,
            )
            made.update(zip(missing, new, strict=True))
        with catalog.write() as tx:
            if Published.read(tx, run, mission) != record.published or files.purged(tx, made.values()):
                return False
            # Another process may have assembled a newer part, and found nothing to change.
            if forecasts.parts_of(tx, run) != parts:
                return False
            _publish(tx, run, file_class, plan.products, made, record, record.wholly_corrected(steps))
            held = [_held(tx, run, file_class, wait, parts) for wait in plan.waits]
            forecasts.set_held_steps(tx, run, file_class, held)
        return True

    def _plan(self, run: Run, mission: Mission, file_class: str, steps: Steps) -> RunPlan:
        if (forecast := mission.forecast) is None:
            raise ValueError(f"the pack of {run.mission} has no [forecast] table")
        if file_class == forecast.offline_class:
            return run_plan.plan_offline(steps, forecast)
        is_split = self._deployment.settings.met_packaging == "split" and not run.origin
        return run_plan.plan_near_real_time(
            steps, forecast.split_after if is_split else None, forecast.spacing
        )


def mark_for_assembly(tx: Transaction, run: Run, mission: Mission) -> None:
    """Record that a run must be assembled, so that the next start does it if this process cannot."""
    classes: Iterable[str | None] = Classes.of(run, mission)
    if not mission.forecast:
        classes = sorted({product.file_class for product in Published.read(tx, run).versions.values()})
    for file_class in filter(None, classes):
        for type_ in forecasts.types_of(tx, run):
            forecasts.add_held_step(tx, HeldStep(run, file_class, type_, None, TO_BE_ASSEMBLED))


def _publish(
    tx: Transaction,
    run: Run,
    file_class: str,
    planned: Sequence[PlannedProduct],
    made: Mapping[str, File],
    record: RunRecord,
    corrected: Sequence[Product],
) -> None:
    stretches = []
    for segment, contents in planned:
        type_, its_files = contents[0].type, [made[recipe(file_class, content)] for content in contents]
        key = f"{run.mission}/{type_}/{file_class}/{run.analysis.isoformat()}/{segment}{run.origin}"
        origin = max(content.origin for content in contents) or None
        stretches.append(Stretch(type_, its_files, product_ids(_ID_NAMESPACE, key), origin))
    published = record.published
    current = [product for product in published.current if product.file_class == file_class]
    publish_run(
        tx,
        run,
        file_class,
        Kind.ASSEMBLED,
        stretches,
        current=current,
        used_ids=[product.id for product in published.versions.values()],
        withdrawn=corrected,
        undelivered=published.undelivered,
        withdrawals={product.id: why for product in current if (why := record.withdrawal_in(product))},
    )


def _held(tx: Transaction, run: Run, file_class: str, wait: Wait, parts: Sequence[Part]) -> HeldStep:
    """Return a wait as a held step. An odd step also names the deliveries that made it so."""
    remedy = ""
    if odd := deliveries_of_odd_step(tx, wait, parts):
        names = ", ".join(delivery.filename for delivery in odd)
        commands = " and ".join(delivery.withdraw_command for delivery in odd)
        remedy = f". That came with {names}; if it was a mistake, run {commands}"
    return HeldStep(run, file_class, wait.type, wait.step, wait.waits_for + remedy)


def deliveries_of_odd_step(tx: Transaction, wait: Wait, parts: Sequence[Part]) -> list[Delivery]:
    """Return the deliveries that gave a step another grid or further levels, if that is why it waits."""
    if not (usual := wait.usual):
        return []
    contents = ((part.delivery, Content.from_json(part.details)) for part in parts)
    numbers = dict.fromkeys(
        number
        for number, part in contents
        if (part.type, part.steps) == (wait.type, [wait.step])
        and ((part.grid, part.pv) != (usual.grid, usual.pv) or not set(part.levels) <= set(usual.levels))
    )
    return [deliveries.by_number(tx, number) for number in numbers]
