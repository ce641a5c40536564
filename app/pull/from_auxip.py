"""Read the products of another AUXIP, in order of publication."""

import re
import tarfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from urllib.parse import quote, urlencode

from auxstage.auxip.odata import format_odata_time
from auxstage.catalog.pulls import SourceStatus
from auxstage.converters.names import read_name
from auxstage.pull.offers import CredentialsError, EntryError, Offer, SourceError, key_of
from auxstage.pull.remote_entries import RemoteEntry, is_file_name
from auxstage.pull.source_client import SourceClient
from auxstage.pull.sources import PullSource
from auxstage.selection.windows import bound_to_micros, gaps

PAGE = 1000
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class AuxipReader:
    """A `SourceReader` for an AUXIP. Files that the source got as one archive are offered as one."""

    def __init__(self, source: PullSource, web: SourceClient) -> None:
        self._source, self._client = source, web
        self._products = f"{source.address}/Products"
        self._archives: dict[str, list[RemoteEntry]] = {}

    def offers(self, status: SourceStatus, now: datetime) -> Iterator[Offer]:
        """Yield what was published since the watermark, less the source's `overlap`, in order of date."""
        date = max(status.since, max(status.watermark, EPOCH) - self._source.overlap)
        for entry in self._entries(date.replace(microsecond=date.microsecond // 1000 * 1000)):
            date = entry.published_at or date
            if offer := self._offer(entry, date):
                yield offer

    def find_offer(self, reference: str, now: datetime) -> Offer | None:
        """Return the offer with this reference as it is listed now, or None if it is not listed."""
        # By name, because services differ in how they want an Id written.
        entry_id, name, *_ = reference.split("\n")
        found = self._page(f"Name eq {_literal(name)}")[0]
        return next(
            (self._offer(entry, entry.published_at or now) for entry in found if entry.id == entry_id), None
        )

    def _entries(self, start: datetime) -> Iterator[RemoteEntry]:
        """Yield the entries published from `start` on, each once.

        Each page starts at the last date of the page before, so nothing shifts when entries are removed.
        Only if one date fills a whole page does it go on by counting entries.
        """
        user_filter = f" and ({self._source.filter})" if self._source.filter.strip() else ""
        seen: set[object] = set()
        skip, link, longest = 0, None, 0
        while True:
            page, following = self._page(
                f"PublicationDate ge {format_odata_time(start)}{user_filter}", skip, link
            )
            dates = [entry.published_at for entry in page if entry.published_at]
            if dates != sorted(dates):
                raise SourceError("It does not sort by PublicationDate, so files could be missed.")
            new = [entry for entry in page if (entry.id, entry.published_at, entry.name) not in seen]
            seen.update((entry.id, entry.published_at, entry.name) for entry in new)
            yield from new
            is_repeat = skip and page and not new
            if is_repeat and (following or len(page) >= PAGE):
                raise SourceError("It gives the same page again, so files could be missed.")
            # A service may cut pages shorter than asked, and not say that there is more.
            is_last = len(page) < longest and not following
            if not page or is_repeat or is_last:
                return
            longest = max(longest, len(page))
            if dates and dates[-1] > start and not skip:
                start = dates[-1]
            else:
                skip, link = skip + len(page), following

    def _page(
        self, condition: str, skip: int = 0, link: str | None = None
    ) -> tuple[list[RemoteEntry], str | None]:
        """Return one page of entries, and the link to the next. A link that leads elsewhere is ignored."""
        options = {
            "$filter": condition,
            "$orderby": "PublicationDate asc",
            "$top": PAGE,
            "$expand": "Attributes",
        }
        if skip:
            options["$skip"] = skip
        query = urlencode(options, safe="$:/'(),", quote_via=quote)
        is_ours = link and link.startswith(f"{self._products}?") and link.isprintable()
        try:
            document = self._client.document(link if link and is_ours else f"{self._products}?{query}")
        except EntryError as error:
            raise SourceError(str(error), error.retry_after) from None
        if not isinstance(document, dict) or not isinstance(document.get("value"), list):
            raise SourceError("The answer is no list of products. Check that auxip ends in /odata/v1.")
        following = document.get("@odata.nextLink")
        return list(map(RemoteEntry.of, document["value"])), str(following) if following else None

    def _offer(self, entry: RemoteEntry, reached: datetime) -> Offer | None:
        """Return the offer for an entry or for its whole archive, or None if that is incomplete."""
        offer = Offer(
            key=key_of(*entry.content_key),
            name=entry.name,
            reference=f"{entry.id}\n{entry.qualified_name}",
            dated=entry.published_at or EPOCH,
            reached=reached,
            save=partial(self._save, entry),
            shape=entry.attributes.get("stepShape", ""),
            modes=entry.attributes.get("activeModes", ""),
            claims=entry.claims,
        )
        archive = entry.attributes.get("archiveName", "")
        if entry.fault or not is_file_name(archive) or "productId" not in entry.attributes:
            return offer
        if not (members := self._members(entry, archive)):
            return None
        return replace(
            offer,
            key=key_of(archive, *(member.content_key for member in members)),
            name=archive,
            dated=max(member.published_at or EPOCH for member in members),
            save=partial(self._pack, members),
            claims={key: value for key, value in entry.claims.items() if key in ("mission", "file_class")},
        )

    def _members(self, entry: RemoteEntry, archive: str) -> list[RemoteEntry]:
        """Return the entries of an archive, or an empty list while one of them is being corrected.

        The corrected file gets a new entry, which leads here again.
        """
        product_id = entry.attributes["productId"]
        if entry not in self._archives.get(product_id, ()):
            condition = (
                "Attributes/OData.CSC.StringAttribute/any(att:att/Name eq 'productId'"
                f" and att/OData.CSC.StringAttribute/Value eq {_literal(product_id)})"
            )
            members, following = self._page(condition)
            while following and len(members) < 10 * PAGE:
                page, following = self._page(condition, len(members))
                members += page
                following = following if page else None
            if not _cover_validity(members, archive):
                return []
            self._archives[product_id] = sorted(members, key=lambda member: member.name)
        return self._archives[product_id]

    def _save(self, entry: RemoteEntry, to: Path) -> str:
        """Download an entry's file, and return its SHA-256."""
        if entry.fault:
            raise EntryError(entry.fault, attempts=1)
        if not entry.is_online:
            raise EntryError("It is not online. Order it from its provider.")
        key = entry.id if re.fullmatch("[0-9A-Fa-f-]+", entry.id) else quote(_literal(entry.id), safe="'")
        try:
            return self._client.download(f"{self._products}({key})/$value", to, entry.size, entry.checksums)
        except CredentialsError as error:
            # They were good enough to list it, so the trouble may be this entry's alone.
            raise EntryError(str(error)) from None

    def _pack(self, members: Sequence[RemoteEntry], to: Path) -> None:
        """Download an archive's files into one tar, so that they form one product here too."""
        part = to.with_name("member")
        with tarfile.open(to, "w") as archive:
            for member in members:
                self._save(member, part)
                header = tarfile.TarInfo(member.name)
                header.size = part.stat().st_size
                self._client.check_size(archive.offset + header.size)
                with part.open("rb") as content:
                    archive.addfile(header, content)


def _literal(text: str) -> str:
    """Quote text as an OData string."""
    return "'" + text.replace("'", "''") + "'"


def _cover_validity(members: Sequence[RemoteEntry], archive: str) -> bool:
    """Return whether the members leave no hole in the validity that the archive's name gives."""
    try:
        name = read_name(archive)
    except ValueError:
        name = None
    if name is None:
        return bool(members)
    spans = [
        (bound_to_micros(start), bound_to_micros(stop))
        for start, stop in (member.validity for member in members)
        if start and stop
    ]
    return not gaps(spans, bound_to_micros(name.validity_start), bound_to_micros(name.validity_stop))
