"""Publish products that arrive whole. Of two for one slot, the later arrival corrects the earlier."""

import uuid
from collections.abc import Sequence
from dataclasses import asdict

from auxstage.catalog import baselines, products
from auxstage.catalog.database import Transaction
from auxstage.converters.declarations import Bundle
from auxstage.missions.packs import Missions
from auxstage.selection.products import File, Kind, Product

_ID_NAMESPACE = uuid.UUID("0b7c5d0a-3f6e-4d0c-8f43-7a2e9c615b84")


def product_of(bundle: Bundle, files: Sequence[File], missions: Missions) -> Product:
    mission, slot = bundle.files[0].mission, asdict(bundle.claims)
    semi_static = missions.named(mission).types[slot["type"]].semi_static
    # Baselines may hold both of two tables for one slot, so each is a product of its own.
    key = [mission, *slot.values(), *(file.sha256 for file in files if semi_static)]
    return Product(
        id=str(uuid.uuid5(_ID_NAMESPACE, "/".join(map(str, key)))),
        name=bundle.name,
        mission=mission,
        files=tuple(files),
        kind=Kind.SEMI_STATIC if semi_static else Kind.DYNAMIC,
        **slot,
    )


def publish(tx: Transaction, delivery: int, product: Product, regridded: Product | None) -> bool:
    """False if these very files were delivered before, with this type, class and validity."""
    versions = products.history(tx, product)
    twin = min((n for n, known in versions.items() if known.checksums == product.checksums), default=None)
    if twin:
        products.credit(tx, delivery, [twin])
        _settle(tx, versions[twin])
        return False
    for new in filter(None, (product, regridded)):
        products.credit(tx, delivery, [products.publish(tx, new)])
        _settle(tx, new)
    return True


def share(tx: Transaction, original: int, duplicate: int) -> None:
    """Credit a duplicate with its original's products."""
    delivered = {n: p for n, p in products.of_delivery(tx, original).items() if p.kind is not Kind.ASSEMBLED}
    products.credit(tx, duplicate, delivered)
    for product in delivered.values():
        _settle(tx, product)


def _settle(tx: Transaction, offered: Product) -> None:
    """Deliveries are not processed in order of arrival, and files count from their first arrival."""
    rivals = {
        n: p for n, p in products.history(tx, offered).items() if p.generated_at == offered.generated_at
    }
    arrivals = products.first_deliveries(tx, rivals)
    winner = rivals[max(arrivals, key=lambda version: (arrivals[version], version))]
    standing = {n: p for id_ in {p.id for p in rivals.values()} for n, p in products.named(tx, id_).items()}
    for version, product in standing.items():
        is_needed = product.kind is Kind.SEMI_STATIC and baselines.holds_or_will_hold(tx, version)
        if product.checksums != winner.checksums and not is_needed:
            products.supersede(tx, product.id)
    if all(product.checksums != winner.checksums for product in standing.values()):
        products.publish(tx, winner)
