"""Publish products that arrive whole. Of two for one slot, the later arrival corrects the earlier."""

import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime

from auxstage.catalog import audit, baselines, files, products, removals
from auxstage.catalog.database import Transaction
from auxstage.catalog.removals import Removal
from auxstage.converters.admission.terms import Bundle
from auxstage.converters.names import read_name
from auxstage.missions.packs import Missions
from auxstage.products import registration
from auxstage.products.registration_plan import is_replaced_by
from auxstage.selection.products import File, Kind, Product

_ID_NAMESPACE = uuid.UUID("0b7c5d0a-3f6e-4d0c-8f43-7a2e9c615b84")


def product_of(bundle: Bundle, stored: Sequence[File], missions: Missions) -> Product:
    slot = asdict(bundle.claims)
    semi_static = missions.named(slot["mission"]).types[slot["type"]].semi_static
    # Baselines may hold both of two tables for one slot, so each is a product of its own.
    key = [*slot.values(), *(file.sha256 for file in stored if semi_static)]
    return Product(
        id=str(uuid.uuid5(_ID_NAMESPACE, "/".join(map(str, key)))),
        name=bundle.name,
        files=tuple(stored),
        kind=Kind.SEMI_STATIC if semi_static else Kind.DYNAMIC,
        **slot,
    )


def publish(tx: Transaction, delivery: int, product: Product) -> int | None:
    """If these very files came before, with this type, class and validity: the delivery that brought them."""
    for version, first, known in _offers(tx, product, product.validity_start, product.validity_stop):
        if _essence(known) == _essence(product):
            products.link_to_delivery(tx, delivery, [version])
            _settle(tx, known)
            return None if first == delivery else first
    registration.supersede_registration(tx, product)
    removal = removals.of(tx, product.id) or _as_registered(tx, product)
    products.link_to_delivery(tx, delivery, [products.publish(tx, product)])
    _settle(tx, product, removal)
    return None


def audit_correction(tx: Transaction, withdrawn: Product) -> None:
    reason = "New bytes have come for it, so it is withdrawn no more."
    details = {"id": withdrawn.id, "mission": withdrawn.mission, "type": withdrawn.type}
    audit.record(tx, "service", "product.correct", withdrawn.name, reason, details)


def link_duplicate(tx: Transaction, original: int, duplicate: int) -> None:
    """Credit a duplicate with its original's products."""
    for product in products.of_delivery(tx, original).values():
        if product.kind is not Kind.ASSEMBLED:
            publish(tx, duplicate, product)


def _as_registered(tx: Transaction, product: Product) -> Removal | None:
    """The withdrawal of these very bytes, from when they were only registered."""
    for _, known, removal in removals.named(tx, product.name):
        if removal and is_replaced_by(known, product) and known.checksums == product.checksums:
            return replace(removal, product=product)
    return None


def _essence(product: Product) -> tuple[object, ...]:
    return product.validity_start, product.validity_stop, product.checksums


def _near(like: Product, start: datetime, stop: datetime) -> products.Search:
    kind = {key: getattr(like, key) for key in ("mission", "type", "file_class", "kind")}
    return products.Search(**kind, start=start, stop=stop, stored_only=True)


def _offers(
    tx: Transaction, like: Product, start: datetime, stop: datetime
) -> list[tuple[int, int, Product]]:
    """What was delivered for a period: each version with its first delivery, in order of arrival."""
    versions = products.history(tx, _near(like, start, stop))
    arrivals = products.first_deliveries(tx, versions)
    return sorted(((n, first, versions[n]) for n, first in arrivals.items()), key=lambda it: (it[1], it[0]))


def _settle(tx: Transaction, offered: Product, lifted: Removal | None = None) -> None:
    """Deliveries are not processed in order of arrival, so what stands is worked out from all of them.

    `lifted` is what kept the offered product's id out until it was published just now.
    """
    period = offered.validity_start, offered.validity_stop
    standing = products.search(tx, _near(offered, *period))
    offers = [product for _, _, product in _offers(tx, offered, *period)]
    if offered.kind is Kind.SEMI_STATIC:
        winner = [product for product in offers if product.name == offered.name][-1]
        for version, product in standing.items():
            if (
                product.name == winner.name
                and product.id != winner.id
                and not baselines.holds_or_will_hold(tx, version)
            ):
                products.supersede(tx, product.id)
        winners = [] if winner.id in {product.id for product in standing.values()} else [winner]
    else:
        winners = _with_latest_files(tx, list({product.id: product for product in offers}.values()))
    for winner in winners:
        is_lifted = lifted is not None and winner.id == offered.id
        removal = lifted if is_lifted else removals.of(tx, winner.id)
        has_bytes = not files.purged(tx, winner.files)
        if removal and (winner.files == removal.product.files or not has_bytes):
            # What looked like a correction was none, so the product is out as before.
            if is_lifted:
                if has_bytes:
                    products.publish(tx, winner)
                products.end(tx, winner.id, removal.how, removal.actor, removal.reason)
        elif has_bytes and (is_lifted or not removal or removal.how == "withdrawn"):
            if winner not in standing.values():
                products.publish(tx, winner)
            if removal and removal.how == "withdrawn":
                audit_correction(tx, removal.product)


def _with_latest_files(tx: Transaction, winners: Sequence[Product]) -> list[Product]:
    """One day can come in several archives and loose. Its correction counts in all of them."""

    def slot(product: Product, file: File) -> object:
        # A conventional name holds the generation time, and NISE's does not.
        return file.name if read_name(file.name) else (product.id, product.files.index(file))

    start, stop = min(p.validity_start for p in winners), max(p.validity_stop for p in winners)
    arrived = dict.fromkeys(
        (slot(p, file), file) for _, _, p in _offers(tx, winners[0], start, stop) for file in p.files
    )
    latest = dict(arrived.keys())
    return [replace(p, files=tuple(latest[slot(p, file)] for file in p.files)) for p in winners]
