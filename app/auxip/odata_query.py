"""Read the options of an OData request, and answer it with a page."""

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from auxstage.auxip.odata import PROPERTIES, product_json
from auxstage.auxip.odata_filter import parse_filter
from auxstage.catalog import listing_search
from auxstage.catalog.database import Catalog
from auxstage.catalog.listing import ListingEntry
from auxstage.catalog.listing_search import Condition, SortKey
from auxstage.errors import QueryError, unknown

DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE = 1000, 10_000
PRODUCT_OPTIONS = ("$expand", "$select", "$format")
SEARCH_OPTIONS = ("$filter", "$orderby", "$top", "$skip", "$count", *PRODUCT_OPTIONS)

# eodag asks for Assets along with Attributes. There are none.
_EXPANSIONS = ("Attributes", "Assets")
_SELECTABLE = (*dict.fromkeys(name.partition("/")[0] for name in PROPERTIES), "Checksum", *_EXPANSIONS, "*")


class EntryPage(NamedTuple):
    """One page of entries, with the total if it was asked for, and the `$skip` of the next page if any."""

    entries: list[ListingEntry]
    total: int | None
    next_skip: int | None


@dataclass(frozen=True)
class ODataQuery:
    """The checked options of an OData request."""

    condition: Condition
    orders: tuple[SortKey, ...]
    top: int
    skip: int
    is_counted: bool
    expanded: tuple[str, ...]
    selected: tuple[str, ...]

    @classmethod
    def read(cls, given: Iterable[tuple[str, str]], allowed: Collection[str]) -> Self:
        """Parse a request's options. Raise `QueryError` for one that is wrong, or not among `allowed`."""
        options: dict[str, str] = {}
        for spelling, value in given:
            if (name := spelling.lower()) not in allowed:
                raise unknown("option", spelling, allowed)
            if name in options and name != "$expand":
                raise QueryError(f"{name} is given more than once. Keep one.")
            options[name] = f"{options[name]},{value}" if name in options else value
        if "json" not in options.get("$format", "json").lower():
            raise QueryError("$format can only be json. Leave it out.")
        if (count := options.get("$count", "false").strip().lower()) not in ("true", "false"):
            raise QueryError("$count is neither true nor false. Give one of them.")
        return cls(
            parse_filter(options.get("$filter", "")),
            tuple(_orders(options.get("$orderby", ""))),
            min(_number("$top", options.get("$top", str(DEFAULT_PAGE_SIZE))), MAX_PAGE_SIZE),
            _number("$skip", options.get("$skip", "0")),
            count == "true",
            tuple(_names("$expand", options.get("$expand", ""), _EXPANSIONS)),
            tuple(_names("$select", options.get("$select", ""), _SELECTABLE)),
        )

    def page(self, catalog: Catalog, caller: str) -> EntryPage:
        """Return the page that the query asks for, and bookmark its end for this caller.

        A page starts where the caller's last page ended. Counting `$skip` entries anew would jump over an
        entry whenever an earlier one has been removed.
        """
        query_key = hashlib.sha256(repr((caller, self.condition, self.orders)).encode()).hexdigest()
        with catalog.read() as tx:
            marks = listing_search.bookmarks_of(tx, query_key)
            found = listing_search.page(
                tx, self.condition, self.orders, self.top + 1, skip=self.skip, after=marks.get(self.skip)
            )
            total = listing_search.count(tx, self.condition) if self.is_counted else None
        entries = found[: self.top]
        # Even the last full page gets a bookmark: prosEO asks for the next, and more may have come by then.
        end = (self.skip + self.top, entries[-1].number) if entries and len(entries) == self.top else None
        later_marks = [mark for mark in marks.items() if mark[0] > self.skip]
        is_marked = later_marks == [end] if end else not later_marks
        if self.top and not is_marked:
            with catalog.write_unversioned() as tx:
                listing_search.save_bookmark(tx, query_key, self.skip, end)
        return EntryPage(entries, total, end[0] if end and len(found) > self.top else None)

    def document(self, entry: ListingEntry) -> dict[str, Any]:
        """Return an entry's JSON, with `$expand` and `$select` applied."""
        whole = product_json(entry, "Attributes" in self.expanded)
        if "Assets" in self.expanded:
            whole["Assets"] = []
        if not self.selected or "*" in self.selected:
            return whole
        return {key: value for key, value in whole.items() if key in self.selected + self.expanded}


def _number(option: str, text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text.strip()):
        raise QueryError(f"{option} is {text[:30]!r}. Give a whole number from 0, of up to 18 digits.")
    return int(text)


def _names(option: str, text: str, known: Collection[str]) -> Iterator[str]:
    for name in filter(None, map(str.strip, text.split(","))):
        if name not in known:
            raise unknown(f"name in {option}", name, known)
        yield name


def _orders(text: str) -> Iterator[SortKey]:
    """Yield the sort keys of an `$orderby`, without repeats and without constant properties."""
    seen = set()
    for name, *rest in filter(None, map(str.split, text.split(","))):
        if name not in PROPERTIES:
            raise unknown("property in $orderby", name, PROPERTIES)
        if (direction := " ".join(rest).lower()) not in ("", "asc", "desc"):
            raise QueryError(f"$orderby has {direction[:30]!r} after {name}. Write asc or desc.")
        if isinstance(field := PROPERTIES[name], str) and field not in seen:
            seen.add(field)
            yield SortKey(field, direction == "desc")
