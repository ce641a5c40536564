"""Join pulled forecast steps into runs. A step alone covers one instant, and so no granule."""

import uuid
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import takewhile

from auxstage.catalog import files, products, pulls, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import DeliveryWithdrawal
from auxstage.catalog.forecasts import Run
from auxstage.errors import ConflictError
from auxstage.forecasts.runs import Stretch, product_ids, publish_run, split_into_stretches
from auxstage.missions.packs import Mission, Missions
from auxstage.selection.products import File, Kind, Product

_ID_NAMESPACE = uuid.UUID("a85e2b19-47c0-4d6b-8e1a-6c93f0d27b54")


def has_step_files(missions: Missions, product: Product) -> bool:
    """Return whether each file of a product is one step of a forecast."""
    mission = missions.by_name.get(product.mission)
    declared = mission.types.get(product.type) if mission else None
    is_forecast = declared is not None and declared.period == "steps"
    return is_forecast and all(file.validity_start == file.validity_stop for file in product.files)


def join_step(tx: Transaction, step: Product, mission: Mission | None = None) -> None:
    """Move the file of a one-step product into its run. Raise `ConflictError` if the run is withdrawn."""
    (new_file,) = step.files
    history = _history(tx, step, mission)
    if step in products.by_id(tx, [step.id]).values():
        products.supersede(tx, step.id)
    is_removed = removals.of(tx, step.id) or files.purged(tx, [new_file])
    # Bytes seen before never undo a correction or a withdrawal.
    if is_removed or any(new_file in product.files for product in history):
        return
    if withdrawn := _withdrawn(tx, history):
        raise ConflictError(f"Its run is withdrawn here. Reinstate {withdrawn.name}, then pull again.")
    _set_step(tx, step, new_file, history, mission)


def rejoin(tx: Transaction, step: Product, mission: Mission, withdrawal: DeliveryWithdrawal | None) -> None:
    """Give a run the latest file that counts for a step, after a delivery's `withdrawal` or reinstatement."""
    history, versions = _history(tx, step, mission), products.versions_of(tx, step.id)
    in_order = sorted(products.first_deliveries(tx, versions).items(), key=lambda item: item[1])
    counted = list(dict.fromkeys(versions[number].files[0] for number, _ in in_order))[-1:]
    file = counted[0] if counted and not files.purged(tx, counted) else None
    current = products.by_id(tx, {product.id for product in history}).values()
    has_step = any(held.span == step.span for product in current for held in product.files)
    if has_step or not (withdrawal or _withdrawn(tx, history)):
        _set_step(tx, step, file, history, mission, withdrawal)


def _set_step(
    tx: Transaction,
    step: Product,
    file: File | None,
    history: Iterable[Product],
    mission: Mission | None,
    withdrawal: DeliveryWithdrawal | None = None,
) -> None:
    """Publish a step's run with this file for its time, or with none."""
    used_ids = {product.id for product in history}
    current = products.by_id(tx, used_ids).values()
    by_time = {held.validity_start: held for product in current for held in product.files}
    by_time.pop(step.validity_start, None)
    by_time |= {step.validity_start: file} if file else {}
    stretches = split_into_stretches(
        (by_time[time] for time in sorted(by_time)),
        lambda held: held.validity_start,
        partial(pulls.shape_of, tx),
        mission.forecast.spacing if mission and mission.forecast else None,
    )
    publish_run(
        tx,
        Run(step.mission, step.generated_at),
        step.file_class,
        step.kind,
        [Stretch(step.type, stretch, _ids(step, mission), step.origin) for stretch in stretches],
        current=current,
        used_ids=used_ids,
        withdrawals=dict.fromkeys(used_ids, withdrawal) if withdrawal else {},
    )


def _history(tx: Transaction, step: Product, mission: Mission | None) -> list[Product]:
    """Return every version of the products of a step's run."""
    of_run = {key: getattr(step, key) for key in ("mission", "type", "file_class", "generated_at")}
    history = products.history(tx, products.Search(**of_run, kind=Kind.DYNAMIC, stored_only=True)).values()
    known_ids = {product.id for product in history}
    used_ids = set(takewhile(lambda id_: id_ in known_ids, _ids(step, mission)))
    return [product for product in history if product.id in used_ids]


def _withdrawn(tx: Transaction, history: Iterable[Product]) -> Product | None:
    """Return a product of a run that an operator has withdrawn by name, if there is one."""
    found = (removals.of(tx, product_id) for product_id in sorted({product.id for product in history}))
    return next((r.product for r in found if r and r.how == "withdrawn" and not r.delivery), None)


def _ids(step: Product, mission: Mission | None) -> Iterator[str]:
    key = f"{step.mission}/{step.type}/{step.file_class}/{step.generated_at.isoformat()}"
    if mission and mission.is_other_class(step.file_class):
        key += step.origin or ""
    return product_ids(_ID_NAMESPACE, key)
