"""Bring a run's products in line with its plan: make the files that are missing, then publish them.

A GRIB delivery only adds *parts* to a run: a file for each type and step. `run_plan` says which products the
parts should give.
"""

import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from weakref import WeakValueDictionary

from auxstage.catalog import files, forecasts, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.forecasts import HeldStep, Run
from auxstage.converters import met
from auxstage.converters.met.content import Content, run_label, step_label
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts import run_plan
from auxstage.forecasts.run_plan import PlannedProduct, RunPlan
from auxstage.forecasts.run_record import NEAR_REAL_TIME, OFFLINE, Published, RunRecord, contains_step
from auxstage.forecasts.runs import Stretch, product_ids, publish_run
from auxstage.products import stored_files
from auxstage.selection.products import File, Kind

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
        for file_class in (NEAR_REAL_TIME, OFFLINE):
            for run in runs:
                with self._lock:
                    run_lock = self._run_locks.setdefault((run, file_class), threading.Semaphore())
                with run_lock:
                    while not self._try_to_assemble(run, file_class):
                        pass

    def _try_to_assemble(self, run: Run, file_class: str) -> bool:
        """Plan, make and publish. Return False if the run has changed meanwhile, so that the plan is void.

        A withdrawal, retention, a new part or another assembler may come in between.
        """
        catalog = self._deployment.catalog
        with catalog.read() as tx:
            record, parts = RunRecord.read(tx, run), forecasts.parts_of(tx, run)
            plan = self._plan(tx, run, file_class, record)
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
            new = pool.map(lambda name: self._make_file(wanted[name], file_class, missing[name]), missing)
            made.update(zip(missing, new, strict=True))
        with catalog.write() as tx:
            if Published.read(tx, run) != record.published or files.purged(tx, made.values()):
                return False
            # Another process may have assembled a newer part, and found nothing to change.
            if forecasts.parts_of(tx, run) != parts:
                return False
            _publish(tx, run, file_class, plan.products, made, record.published)
            forecasts.set_held_steps(
                tx, run, file_class, (HeldStep(run, file_class, *wait) for wait in plan.waits)
            )
        return True

    def _plan(self, tx: Transaction, run: Run, file_class: str, record: RunRecord) -> RunPlan:
        settings = self._deployment.settings
        forecast = self._deployment.packs.at(tx).named(run.mission).forecast
        if forecast is None:
            raise ValueError(f"the pack of {run.mission} has no [forecast] table")
        steps = record.usable(run_plan.complete_steps(record.parts, settings.met_levels), file_class)
        if file_class == OFFLINE:
            return run_plan.plan_offline(steps, forecast)
        return run_plan.plan_near_real_time(
            steps, forecast.split_after if settings.met_packaging == "split" else None
        )

    def _make_file(self, content: Content, file_class: str, sources: Mapping[File, Content]) -> File:
        deployment, name = self._deployment, recipe(file_class, content)
        with deployment.store.scratch() as scratch:
            inputs = [(deployment.fetch(file, scratch), its_content) for file, its_content in sources.items()]
            output = deployment.isolation.run(met.join, content, file_class, inputs, scratch)
            return stored_files.store_by_recipe(deployment, [(name, output)])[name]


def link_and_warn(tx: Transaction, delivery: Delivery, run: Run) -> Iterator[str]:
    """Link a delivery to the products that hold its parts, and yield a warning for each part in none.

    Nothing happens until the warnings are read.
    """
    own_parts = _parts_of_delivery(tx, delivery, run)
    held_steps = [held for held in forecasts.held(tx, run).values() if held.file_class == NEAR_REAL_TIME]
    published = Published.read(tx, run)
    latest_version = {product.id: version for version, product in published.versions.items()}
    linked: set[int] = set()
    for content, is_new in own_parts:
        # The orography, z, is the one part that has no step.
        step = content.steps[0] if content.steps else None
        part_label = "z" if step is None else f"{content.type} at {step_label(step)}"
        subject = f"{part_label} of {run_label(run.analysis)}"
        if held := next(
            (held for held in held_steps if (held.type, held.step) == (content.type, step)), None
        ):
            yield f"{subject} is held back: it waits for {held.waits_for}."
            continue
        if step is not None and not contains_step(published.current, NEAR_REAL_TIME, content):
            is_withdrawn = contains_step(published.withdrawn, NEAR_REAL_TIME, content)
            yield f"{subject} {'is withdrawn' if is_withdrawn else 'has expired'} as NRTI, and stays so."
        elif step is not None and not is_new and not delivery.duplicate_of:
            yield f"{subject} was delivered before with the same values, so it changes nothing."
        linked |= {
            latest_version[product.id]
            for product in published.current
            if product.type == content.type
            and (step is None or product.validity_start <= content.validity[0] <= product.validity_stop)
        }
    products.link_to_delivery(tx, delivery.number, linked)
    delivered_types = {content.type for content, _ in own_parts}
    for product in published.displaced:
        if product.type in delivered_types:
            yield (
                f"{product.name} is no longer selected, as its steps now differ in grid or levels. Deliver"
                " the same levels for the other steps; its bytes are kept until then."
            )


def _parts_of_delivery(tx: Transaction, delivery: Delivery, run: Run) -> list[tuple[Content, bool]]:
    """Return the parts that a delivery added to a run, each with whether it changed its step."""
    parts = forecasts.parts_of(tx, run)
    contents = [Content.from_json(part.details) for part in parts]
    return [
        (content, is_new)
        for part, content, is_new in zip(parts, contents, run_plan.are_new(contents), strict=True)
        if part.delivery == delivery.number
    ]


def _publish(
    tx: Transaction,
    run: Run,
    file_class: str,
    planned: Sequence[PlannedProduct],
    made: Mapping[str, File],
    published: Published,
) -> None:
    stretches = []
    for segment, contents in planned:
        type_ = contents[0].type
        ids = product_ids(
            _ID_NAMESPACE, f"{run.mission}/{type_}/{file_class}/{run.analysis.isoformat()}/{segment}"
        )
        stretches.append(Stretch(type_, [made[recipe(file_class, content)] for content in contents], ids))
    publish_run(
        tx,
        run,
        file_class,
        Kind.ASSEMBLED,
        stretches,
        current=[product for product in published.current if product.file_class == file_class],
        used_ids=[product.id for product in published.versions.values()],
        withdrawn=published.withdrawn,
    )
