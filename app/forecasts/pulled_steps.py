"""Join pulled forecast steps into runs. A step alone covers one instant, and so no granule."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count, takewhile

from auxstage.catalog import files, products, pulls, removals
from auxstage.catalog.database import Transaction
from auxstage.converters.names import conventional_name
from auxstage.errors import ConflictError
from auxstage.missions.packs import Missions
from auxstage.products import registration
from auxstage.selection.granule_files import STEP_INTERVAL
from auxstage.selection.products import File, Kind, Product

_ID_NAMESPACE = uuid.UUID("a85e2b19-47c0-4d6b-8e1a-6c93f0d27b54")


def has_step_files(missions: Missions, product: Product) -> bool:
    """Whether each of its files is one step of a forecast."""
    mission = missions.by_name.get(product.mission)
    declared = mission.types.get(product.type) if mission else None
    is_forecast = declared is not None and declared.period == "steps"
    return is_forecast and all(file.validity_start == file.validity_stop for file in product.files)


def join_step(tx: Transaction, step: Product) -> None:
    """Move the file of a one-step product into its run. Raises `ConflictError` if that is withdrawn."""
    (file,) = step.files
    like = {key: getattr(step, key) for key in ("mission", "type", "file_class", "generated_at")}
    wanted = products.Search(**like, kind=Kind.DYNAMIC, stored_only=True)
    history = products.history(tx, wanted).values()
    used = list(takewhile({product.id for product in history}.__contains__, _ids(step)))
    if step in products.by_id(tx, [step.id]).values():
        products.supersede(tx, step.id)
    is_out = removals.of(tx, step.id) or files.purged(tx, [file])
    # Bytes seen before never undo a correction or a withdrawal.
    if is_out or any(file in product.files for product in history if product.id in used):
        return
    for removal in filter(None, (removals.of(tx, product_id) for product_id in used)):
        if removal.how == "withdrawn":
            raise ConflictError(
                f"Its run is withdrawn here. Reinstate {removal.product.name}, then pull again."
            )
    standing = {product.id: product for product in products.by_id(tx, used).values()}
    steps = {it.validity_start: it for product in standing.values() for it in product.files}
    for stretch in _stretches(tx, (steps | {file.validity_start: file}).values()):
        start, stop = stretch[0].validity_start, stretch[-1].validity_stop
        overlapped = {
            p.id for p in standing.values() if p.validity_start <= stop and p.validity_stop >= start
        }
        run_id = next(it for it in _ids(step) if it in overlapped or it not in used)
        used.append(run_id)
        name = conventional_name(step.mission, step.file_class, step.type, start, stop, step.generated_at)
        run = replace(
            step, id=run_id, name=name, validity_start=start, validity_stop=stop, files=tuple(stretch)
        )
        if standing.pop(run_id, None) != run:
            registration.supersede_registration(tx, run)
            products.publish(tx, run)
    for run_id in standing:
        products.supersede(tx, run_id)


def _ids(step: Product) -> Iterator[str]:
    run = f"{step.mission}/{step.type}/{step.file_class}/{step.generated_at.isoformat()}"
    return (str(uuid.uuid5(_ID_NAMESPACE, f"{run}/{number}")) for number in count())


def _stretches(tx: Transaction, steps: Iterable[File]) -> list[list[File]]:
    """A hole ends one, and so does a change of grid or levels."""
    stretches: list[list[File]] = []
    last_shape = None
    for step in sorted(steps, key=lambda step: step.span):
        shape = pulls.shape_of(tx, step)
        if shape != last_shape or step.span[0] - stretches[-1][-1].span[0] > STEP_INTERVAL:
            stretches.append([])
        stretches[-1].append(step)
        last_shape = shape
    return stretches
