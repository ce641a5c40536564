"""Activate what an operator delivers with `activate`, but never over a later choice."""

from collections.abc import Iterator

from auxstage.baselines import activation
from auxstage.catalog import baselines, products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.errors import QueryError
from auxstage.missions.packs import Missions
from auxstage.selection.baselines import baseline_key
from auxstage.selection.products import Kind, Product


def activate_on_arrival(tx: Transaction, missions: Missions, delivery: Delivery) -> Iterator[str]:
    """Gives a warning for each product that stays inactive."""
    if delivery.ended_at or not delivery.instructions.get("activate"):
        return
    due: dict[str, dict[int, Product]] = {}
    for product in products.of_delivery(tx, delivery.number).values():
        if product.kind is not Kind.SEMI_STATIC:
            continue
        mission, standing = missions.named(product.mission), products.named(tx, product.id)
        active = baselines.active_members(tx, mission.name, mission.modes)
        if active.keys() & standing:
            continue
        rivals = [
            version for version, rival in active.items() if baseline_key(rival) == baseline_key(product)
        ]
        if removal := removals.of(tx, product.id):
            yield f"{product.name} is not activated: it is {removal.how}."
        elif not standing:
            yield f"{product.name} is not activated: other bytes have come under that name since."
        elif (
            not product.is_candidate
            or max(products.first_deliveries(tx, rivals).values(), default=0) > delivery.number
        ):
            yield (
                f"{product.name} is not activated: another was chosen since."
                f" To go back to it, run `auxstage baseline activate {product.id}`."
            )
        else:
            due.setdefault(mission.name, {}).update(standing)
    for name, candidates in due.items():
        reason = delivery.instructions.get("reason") or f"Delivered as {delivery.filename}"
        try:
            activation.activate(
                tx, activation.BaselineChange(missions.named(name), delivery.sender, reason), candidates
            )
        except QueryError as error:
            yield f"Nothing is activated: {error}"
