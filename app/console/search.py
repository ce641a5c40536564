"""Answer the console's search with types, products and deliveries, of all missions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from auxstage.catalog import name_search, senders
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery, State
from auxstage.catalog.name_search import By, Found, Hit
from auxstage.catalog.removals import ProductRecord
from auxstage.console.pasted import Pasted, without_extensions
from auxstage.missions.mission import Mission
from auxstage.selection.products import Kind

_MOST = 40
_TYPES_WITH_PRODUCTS, _OF_EACH_TYPE = 5, 4


@dataclass(frozen=True)
class Match:
    """A product as it is now, and why it was found."""

    record: ProductRecord
    hit: Hit
    sender: senders.Sender | None

    @property
    def is_of_earlier_version(self) -> bool:
        """Return whether the product has changed since it had what was found."""
        # A forecast run gets a new version with each step, and keeps the steps that it had.
        has_grown = self.hit.by is By.DELIVERY and self.record.product.kind is Kind.ASSEMBLED
        return self.hit.version != self.record.version and not has_grown


@dataclass(frozen=True)
class Results:
    """All that a search shows."""

    types: list[tuple[Mission, str]]
    products: list[Match]
    deliveries: list[Delivery]
    is_exact: bool
    is_cut: bool
    left_out_older: bool
    """Whether only the latest names were searched for a part."""

    @property
    def only_product(self) -> str | None:
        """Return the id of the product that was named, if the results have nothing else to tell."""
        is_in_order = all(it.state in (State.DONE, State.DUPLICATE) for it in self.deliveries)
        if self.is_exact and len(self.products) == 1 and is_in_order and not self.types:
            (match,) = self.products
            return None if match.is_of_earlier_version else match.record.product.id
        return None


def find_pasted(tx: Transaction, missions: Iterable[Mission], text: str) -> Results:
    """Return what has the pasted name, id or checksum, or else what has a part of it."""
    pasted = Pasted.of(text)
    types, found, left_out_older = _types(missions, pasted.words), _named(tx, pasted), False
    is_exact = bool(found)
    if is_exact and "/" in pasted.whole:
        # The end of a URL that names a product, such as /look, is no word of a description.
        types = []
    elif not is_exact and pasted.words:
        for mission, name in types[:_TYPES_WITH_PRODUCTS]:
            found += name_search.latest_of_type(tx, mission.name, name, _OF_EACH_TYPE)
        in_part, left_out_older = name_search.containing(tx, pasted.words, _MOST)
        found += name_search.starting_with(tx, pasted.last, _MOST) + in_part
    by_product: dict[str, list[Hit]] = {}
    for hit in found.hits:
        by_product.setdefault(hit.product_id, []).append(hit)
    records = name_search.records(tx, ids := list(by_product)[:_MOST])
    sent = senders.of_products(tx, (id_ for id_, it in records.items() if it.product.is_candidate))
    matches = [
        Match(record, _telling(by_product[id_], record), sent.get(id_))
        for id_ in ids
        if (record := records.get(id_))
    ]
    deliveries = sorted(found.deliveries, key=lambda delivery: -delivery.number)
    is_cut = found.is_cut or max(len(by_product), len(deliveries)) > _MOST
    return Results(types, matches, deliveries[:_MOST], is_exact, is_cut, left_out_older)


def _types(missions: Iterable[Mission], words: Sequence[str]) -> list[tuple[Mission, str]]:
    """Return the types that have all the words in their name or description."""
    return [
        (mission, name)
        for mission in missions
        for name, declared in sorted(mission.types.items())
        if words and all(word.casefold() in f"{name} {declared.description}".casefold() for word in words)
    ]


def _named(tx: Transaction, pasted: Pasted) -> Found:
    """Return what any of the texts names. One with an extension that nothing has is tried without it."""
    found = Found()
    for text in filter(None, dict.fromkeys((pasted.whole, pasted.last, *pasted.parts))):
        tries = (name_search.equal_to(tx, name, _MOST) for name in without_extensions(text))
        found += next(filter(None, tries), Found())
    return found


def _telling(hits: Sequence[Hit], record: ProductRecord) -> Hit:
    """Return the hit to show. A checksum counts first, as a correction keeps a file's name."""
    by_checksum = [hit for hit in hits if hit.by is By.CHECKSUM]
    return min(by_checksum or hits, key=lambda hit: hit.version != record.version)
