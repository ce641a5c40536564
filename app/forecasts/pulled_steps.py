"""Join pulled forecast steps into runs. A step alone covers one instant, and so no granule."""

import uuid
from collections.abc import Iterator
from functools import partial
from itertools import takewhile

from auxstage.catalog import files, products, pulls, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.errors import ConflictError
from auxstage.forecasts.runs import Stretch, product_ids, publish_run, split_into_stretches
from auxstage.missions.packs import Missions
from auxstage.selection.products import Kind, Product

_ID_NAMESPACE = uuid.UUID("a85e2b19-47c0-4d6b-8e1a-6c93f0d27b54")


def has_step_files(missions: Missions, product: Product) -> bool:
    """Return whether each file of a product is one step of a forecast."""
    mission = missions.by_name.get(product.mission)
    declared = mission.types.get(product.type) if mission else None
    is_forecast = declared is not None and declared.period == "steps"
    return is_forecast and all(file.validity_start == file.validity_stop for file in product.files)


def join_step(tx: Transaction, step: Product) -> None:
    """Move the file of a one-step product into its run. Raise `ConflictError` if the run is withdrawn."""
    (new_file,) = step.files
    of_run = {key: getattr(step, key) for key in ("mission", "type", "file_class", "generated_at")}
    history = products.history(tx, products.Search(**of_run, kind=Kind.DYNAMIC, stored_only=True)).values()
    known_ids = {product.id for product in history}
    used_ids = list(takewhile(lambda id_: id_ in known_ids, _ids(step)))
    if step in products.by_id(tx, [step.id]).values():
        products.supersede(tx, step.id)
    is_removed = removals.of(tx, step.id) or files.purged(tx, [new_file])
    was_joined = any(new_file in product.files for product in history if product.id in used_ids)
    # Bytes seen before never undo a correction or a withdrawal.
    if is_removed or was_joined:
        return
    for product_id in used_ids:
        if (removal := removals.of(tx, product_id)) and removal.how == "withdrawn":
            raise ConflictError(
                f"Its run is withdrawn here. Reinstate {removal.product.name}, then pull again."
            )
    current = products.by_id(tx, used_ids).values()
    by_time = {file.validity_start: file for product in current for file in product.files}
    by_time[new_file.validity_start] = new_file
    in_order = (by_time[time] for time in sorted(by_time))
    stretches = split_into_stretches(in_order, lambda file: file.validity_start, partial(pulls.shape_of, tx))
    publish_run(
        tx,
        Run(step.mission, step.generated_at),
        step.file_class,
        step.kind,
        [Stretch(step.type, stretch, _ids(step)) for stretch in stretches],
        current=current,
        used_ids=used_ids,
    )


def _ids(step: Product) -> Iterator[str]:
    key = f"{step.mission}/{step.type}/{step.file_class}/{step.generated_at.isoformat()}"
    return product_ids(_ID_NAMESPACE, key)
