"""Join forecast steps into the products of a run, whether they were converted here or pulled.

A run has one product for each *stretch*: steps that follow each other without a hole, on one grid and with
the same levels. As steps arrive, stretches grow and merge.
"""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import count
from typing import NamedTuple, TypeVar

from auxstage.catalog import products
from auxstage.catalog.database import Transaction
from auxstage.catalog.delivery_withdrawals import DeliveryWithdrawal
from auxstage.catalog.forecasts import Run
from auxstage.converters.names import conventional_name
from auxstage.products import publication, registration
from auxstage.selection.granule_files import STEP_INTERVAL
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.windows import duration_to_micros, to_micros

_Step = TypeVar("_Step")


class Stretch(NamedTuple):
    """The files of one product that a run should have, in order of time."""

    type: str
    files: Sequence[File]
    ids: Iterator[str]
    """The ids that it may take, from `product_ids`."""
    origin: str | None = None


def split_into_stretches(
    steps: Iterable[_Step],
    time_of: Callable[[_Step], datetime],
    shape_of: Callable[[_Step], object],
    spacing: timedelta | None = None,
) -> list[list[_Step]]:
    """Split steps, given in order of time, at each hole and at each change of shape (grid or levels).

    Steps further apart than `spacing`, by default 3 h, have a hole between them.
    """
    longest = duration_to_micros(spacing) if spacing else STEP_INTERVAL
    stretches: list[list[_Step]] = []
    last_time, last_shape = 0, None
    for step in steps:
        time, shape = to_micros(time_of(step)), shape_of(step)
        if not stretches or time - last_time > longest or shape != last_shape:
            stretches.append([])
        stretches[-1].append(step)
        last_time, last_shape = time, shape
    return stretches


def product_ids(namespace: uuid.UUID, key: str) -> Iterator[str]:
    """Yield the ids that the products of a run take one after the other. They are the same everywhere."""
    return (str(uuid.uuid5(namespace, f"{key}/{number}")) for number in count())


def publish_run(
    tx: Transaction,
    run: Run,
    file_class: str,
    kind: Kind,
    stretches: Iterable[Stretch],
    *,
    current: Iterable[Product],
    used_ids: Iterable[str],
    withdrawn: Iterable[Product] = (),
    undelivered: Iterable[Product] = (),
    withdrawals: Mapping[str, DeliveryWithdrawal] = {},
) -> None:
    """Make these stretches the run's products of a class, in place of the `current` ones.

    A stretch continues the oldest product that it overlaps, so a run that grows whole ends with its first id.
    One that overlaps none takes an id that is not among the `used_ids`. It may also continue a `withdrawn`
    product, which the stretches must correct whole, or one that is `undelivered`: gone with its delivery.

    `withdrawals` has, by id, the current products that hold data of a withdrawn delivery.
    """
    left = {product.id: product for product in current}
    correctable = {product.id: product for product in withdrawn}
    free = {product.id: product for product in undelivered}
    used, published = set(used_ids), list[Product]()
    for type_, files, ids, origin in stretches:
        start, stop = files[0].validity_start, files[-1].validity_stop
        overlapped = {id_ for id_, known in (left | correctable | free).items() if _meets(known, start, stop)}
        product_id = next(id_ for id_ in ids if id_ in overlapped or id_ not in used)
        used.add(product_id)
        free.pop(product_id, None)
        if corrected := correctable.pop(product_id, None):
            publication.audit_correction(tx, corrected)
        name = conventional_name(run.mission, file_class, type_, start, stop, run.analysis)
        slot = run.mission, type_, file_class, start, stop, run.analysis
        published.append(product := Product(product_id, name, *slot, tuple(files), kind, origin=origin))
        if left.pop(product_id, None) != product:
            registration.supersede_registration(tx, product)
            products.publish(tx, product)
    # No stretch continues these: they have merged into an older one, or have lost their steps.
    for product_id, ended in left.items():
        span = ended.validity_start, ended.validity_stop
        has_merged = any(other.type == ended.type and _meets(other, *span) for other in published)
        if product_id in withdrawals and not has_merged:
            publication.end_with_delivery(tx, product_id, withdrawals[product_id])
        else:
            products.supersede(tx, product_id)


def _meets(product: Product, start: datetime, stop: datetime) -> bool:
    return product.validity_start <= stop and product.validity_stop >= start
