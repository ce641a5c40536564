"""Publish products that arrive whole, as opposed to forecast runs, which are assembled.

Of two products for one slot, the later arrival corrects the earlier. Workers may finish deliveries in any
order, so what is current is worked out anew from all that were delivered.
"""

import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from typing import NamedTuple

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


class _Delivered(NamedTuple):
    """A version of a product, with the first delivery that brought it. They sort in order of arrival."""

    delivery: int
    version: int
    product: Product


def product_of(bundle: Bundle, stored: Sequence[File], missions: Missions) -> Product:
    """Return the product that an admitted bundle becomes, given its stored files. Its slot gives its id."""
    slot = asdict(bundle.claims)
    is_table = missions.named(slot["mission"]).types[slot["type"]].semi_static
    key = list(slot.values())
    if is_table:
        # Baselines may hold both of two tables for one slot, so each is a product of its own.
        key += [file.sha256 for file in stored]
    return Product(
        id=str(uuid.uuid5(_ID_NAMESPACE, "/".join(map(str, key)))),
        name=bundle.name,
        files=tuple(stored),
        kind=Kind.SEMI_STATIC if is_table else Kind.DYNAMIC,
        **slot,
    )


def publish(tx: Transaction, delivery: int, product: Product) -> int | None:
    """Publish a product. Return None if its files are new, or else the delivery that first brought them.

    Files that came before with this type, class and validity are only linked to this delivery too.
    """
    for known in _delivered_versions(tx, product, product.validity_start, product.validity_stop):
        if _content_key(known.product) == _content_key(product):
            products.link_to_delivery(tx, delivery, [known.version])
            _pick_current_version(tx, known.product)
            return None if known.delivery == delivery else known.delivery
    registration.supersede_registration(tx, product)
    prior_removal = removals.of(tx, product.id) or _removal_as_registered(tx, product)
    products.link_to_delivery(tx, delivery, [products.publish(tx, product)])
    _pick_current_version(tx, product, prior_removal)
    return None


def audit_correction(tx: Transaction, withdrawn: Product) -> None:
    """Record in the audit trail that a correction has ended a product's withdrawal."""
    reason = "New bytes have come for it, so it is withdrawn no more."
    details = {"id": withdrawn.id, "mission": withdrawn.mission, "type": withdrawn.type}
    audit.record(tx, "service", "product.correct", withdrawn.name, reason, details)


def link_duplicate(tx: Transaction, original: int, duplicate: int) -> None:
    """Link a duplicate delivery to the products of its original."""
    for product in products.of_delivery(tx, original).values():
        if product.kind is not Kind.ASSEMBLED:
            publish(tx, duplicate, product)


def _pick_current_version(tx: Transaction, product: Product, prior_removal: Removal | None = None) -> None:
    """Make the latest arrival current, for every product whose validity touches that of `product`.

    `prior_removal` is the withdrawal or expiry that `product` was under until it was published just now.
    """
    period = product.validity_start, product.validity_stop
    current = products.search(tx, _search_near(product, *period))
    arrivals = [delivered.product for delivered in _delivered_versions(tx, product, *period)]
    if product.kind is Kind.SEMI_STATIC:
        latest = [table for table in arrivals if table.name == product.name][-1]
        _supersede_namesakes(tx, latest, current)
        is_current = any(table.id == latest.id for table in current.values())
        winners = [] if is_current else [latest]
    else:
        winners = _with_latest_files(tx, list({arrival.id: arrival for arrival in arrivals}.values()))
    for winner in winners:
        own_prior_removal = prior_removal if winner.id == product.id else None
        _make_current(tx, winner, winner in current.values(), own_prior_removal)


def _make_current(tx: Transaction, winner: Product, is_current: bool, prior_removal: Removal | None) -> None:
    """Publish the latest arrival for a product, unless a withdrawal or an expiry still holds.

    With `prior_removal`, a delivery has just published a version over that removal, on the chance that it
    is a correction. `winner` is a correction if its bytes are left and differ from the removed ones.
    Removed means withdrawn or expired.

        the product is   winner is a correction   `prior_removal`       outcome
        not removed      -                        -                     published, if its bytes are left
        withdrawn        yes                      either                published, with an audit entry
        expired          yes                      yes                   published
        expired          yes                      no                    stays expired
        removed          no                       yes                   removed again, as before
        removed          no                       no                    stays removed
    """
    has_bytes = not files.purged(tx, winner.files)
    removal = prior_removal or removals.of(tx, winner.id)
    if removal is None:
        if has_bytes and not is_current:
            products.publish(tx, winner)
        return
    is_correction = has_bytes and winner.files != removal.product.files
    is_withdrawn = removal.how == "withdrawn"
    if is_correction and (is_withdrawn or prior_removal):
        if not is_current:
            products.publish(tx, winner)
        if is_withdrawn:
            audit_correction(tx, removal.product)
    elif prior_removal:
        # So that the removal names the winner's files, and a reinstatement brings those back.
        if has_bytes:
            products.publish(tx, winner)
        products.end(tx, winner.id, removal.how, removal.actor, removal.reason)


def _supersede_namesakes(tx: Transaction, latest: Product, current: dict[int, Product]) -> None:
    """End the other tables that have the name of `latest`, but for those that a baseline needs."""
    for version, table in current.items():
        is_namesake = table.name == latest.name and table.id != latest.id
        if is_namesake and not baselines.holds_or_will_hold(tx, version):
            products.supersede(tx, table.id)


def _with_latest_files(tx: Transaction, winners: Sequence[Product]) -> list[Product]:
    """Return these products, each file replaced by its latest correction.

    One day of TM5 output can come in several archives and loose. Its correction counts in all of them.
    """

    def slot(product: Product, file: File) -> object:
        # A conventional name holds the generation time, and NISE's does not.
        return file.name if read_name(file.name) else (product.id, product.files.index(file))

    start = min(product.validity_start for product in winners)
    stop = max(product.validity_stop for product in winners)
    # Each file counts only at its first arrival, so that a late copy never undoes a correction.
    first_arrivals = dict.fromkeys(
        (slot(delivered.product, file), file)
        for delivered in _delivered_versions(tx, winners[0], start, stop)
        for file in delivered.product.files
    )
    latest = dict(first_arrivals.keys())
    return [
        replace(product, files=tuple(latest[slot(product, file)] for file in product.files))
        for product in winners
    ]


def _delivered_versions(tx: Transaction, like: Product, start: datetime, stop: datetime) -> list[_Delivered]:
    """Return all that was ever delivered of a product's type and class for a period, in order of arrival."""
    versions = products.history(tx, _search_near(like, start, stop))
    first_deliveries = products.first_deliveries(tx, versions)
    return sorted(
        _Delivered(first, version, versions[version]) for version, first in first_deliveries.items()
    )


def _search_near(like: Product, start: datetime, stop: datetime) -> products.Search:
    alike = {key: getattr(like, key) for key in ("mission", "type", "file_class", "kind")}
    return products.Search(**alike, start=start, stop=stop, stored_only=True)


def _removal_as_registered(tx: Transaction, product: Product) -> Removal | None:
    """Return the withdrawal of these very bytes from when they were only registered, if there is one."""
    for _, known, removal in removals.named(tx, product.name):
        if removal and is_replaced_by(known, product) and known.checksums == product.checksums:
            return replace(removal, product=product)
    return None


def _content_key(product: Product) -> tuple[object, ...]:
    return product.validity_start, product.validity_stop, product.checksums
