"""Fetch each new file of one source once, and set aside those that cannot be fetched."""

import logging
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from auxstage.auxip.odata import NO_MODES
from auxstage.catalog import deliveries, delivery_withdrawals, files, products, pulls
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Arrival, Delivery
from auxstage.catalog.pulls import Pull, SourceStatus, State
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.instructions import Instructions
from auxstage.ingest.uploads import Receiver
from auxstage.pull.credentials import Credentials
from auxstage.pull.decisions.feed import CURSOR_HEADER, FeedReader
from auxstage.pull.from_auxip import EPOCH, AuxipReader
from auxstage.pull.from_dates import DateReader
from auxstage.pull.offers import EntryError, NotYetError, Offer, SourceError, SourceReader, key_of
from auxstage.pull.set_aside import set_aside
from auxstage.pull.source_client import SourceClient
from auxstage.pull.sources import PullSource, sender_of
from auxstage.storage.store import sha256_of

log = logging.getLogger(__name__)

_FIRST_PAUSE = timedelta(minutes=1)
_LONGEST_PAUSE, _LONGEST_FOR_AN_ENTRY = timedelta(hours=1), timedelta(hours=6)
_LONGEST_RETRY_AFTER = 86400
_MAX_FAILURES_IN_A_ROW = 10
# After this long the task returns, and so learns whether this process should still run it.
_POLL_SECONDS = 60


def next_try(source: PullSource, pull: Pull, rejected: Delivery, now: datetime) -> datetime | None:
    """Return when to ask again for a file whose delivery was rejected, or None for only on request.

    Without a checksum, the answer may have been an error's text, or cut short. So the file is asked for
    until the same bytes have come for the source's `patience`.
    """
    if "sha256" in rejected.instructions or now - rejected.received_at >= source.patience:
        return None
    return now + _pause(source, pull.attempts, _LONGEST_FOR_AN_ENTRY, 0)


class Puller:
    """The background worker that polls one source, and hands its new files to `receive`."""

    def __init__(
        self,
        deployment: Deployment,
        receive: Receiver,
        name: str,
        source: PullSource,
        follow_decisions: Callable[[], None] = lambda: None,
    ) -> None:
        self._follow_decisions = follow_decisions
        self._deployment, self._catalog, self._receive = deployment, deployment.catalog, receive
        self._name, self._source = name, source
        self._settings_key = key_of(source.address, source.filter, source.step, source.since)
        claims = Instructions.model_validate(source.model_dump(include={"mission", "type", "file_class"}))
        self._instructions = claims.normalised(deployment.current_missions()).to_json()
        self._credentials = Credentials(source)
        self._failures_in_a_row = 0
        self._is_due_at_once = True

    def pull_if_due(self) -> None:
        """Poll the source if its time has come: fetch what is new, then retry earlier failures.

        A poll that runs out of time, or must wait for a delivery, goes on at the next call.
        """
        status, now = self._status()
        # A restart may have mended the credentials or shortened the pause.
        if status.next_at > now and not self._is_due_at_once:
            return
        self._is_due_at_once, self._failures_in_a_row = False, 0
        try:
            with SourceClient(
                self._source, self._deployment.settings.max_upload, self._credentials
            ) as client:
                feed = FeedReader(self._deployment, self._name, self._source, client)
                reader = self._reader(client, feed)
                deadline = time.monotonic() + _POLL_SECONDS
                is_done = self._fetch_new(reader, status, now, deadline) and self._retry(
                    reader, now, deadline
                )
                if not is_done:
                    self._is_due_at_once = True
                    return
                if feed.error:
                    raise feed.error
        except SourceError as error:
            if not error.retry_after:
                # Not every server answers 401 to a token that it has revoked.
                self._credentials.forget_token()
            self._end_poll(status, str(error), error.retry_after)
        except Exception as error:
            log.exception("pulling from %s failed", self._name)
            cause = error.strerror if isinstance(error, OSError) else None
            self._end_poll(status, f"This service failed: {cause or 'its log has the cause'}.")
        else:
            self._end_poll(status)

    def _reader(self, client: SourceClient, feed: FeedReader) -> SourceReader:
        def read_decisions(headers: Mapping[str, str]) -> bool:
            if CURSOR_HEADER not in headers or not feed.catch_up(headers[CURSOR_HEADER]):
                return False
            # Before any file, so that a correction does not overtake the reinstatement that preceded it.
            # The task that follows up the pulls tries again, and logs a fault.
            with suppress(Exception):
                self._follow_decisions()
            return True

        if self._source.auxip:
            return AuxipReader(self._source, client, read_decisions)
        return DateReader(self._source, client)

    def _status(self) -> tuple[SourceStatus, datetime]:
        """Return the source's status and the catalog's time.

        A source that is new, or whose address, filter, step or `since` has changed, is read from the start.
        """
        with self._catalog.read() as tx:
            if (known := pulls.source_status(tx, self._name)) and known.question == self._settings_key:
                return known, tx.at
        with self._catalog.write() as tx:
            since = _start_of(self._source, tx.at)
            first = SourceStatus(
                name=self._name, question=self._settings_key, since=since, watermark=since, next_at=tx.at
            )
            pulls.reset_source(tx, first)
        return first, tx.at

    def _fetch_new(self, reader: SourceReader, status: SourceStatus, now: datetime, deadline: float) -> bool:
        """Fetch the new offers, and move the watermark past them.

        Return False if the time is up, or if an offer must wait for an earlier delivery. The watermark stays
        before a file that is not there yet.
        """
        watermark, is_waiting = status.watermark, False
        try:
            for offer in reader.offers(status, now):
                is_needed = self._needs_fetching(offer)
                if is_needed and self._would_supersede(offer):
                    return False
                try:
                    was_fetched = is_needed and self._fetch(offer)
                except NotYetError:
                    was_fetched, is_waiting = False, True
                # A date in the future must not hide what comes before then.
                if not is_waiting and offer.reached <= now:
                    watermark = max(watermark, offer.reached)
                if was_fetched and time.monotonic() > deadline:
                    return False
            return True
        finally:
            if watermark != status.watermark:
                with self._catalog.write_unversioned() as tx:
                    pulls.update_source(tx, self._name, watermark=watermark)

    def _retry(self, reader: SourceReader, now: datetime, deadline: float) -> bool:
        """Fetch again what was interrupted, or is set aside and due. Return False if it must stop early."""
        with self._catalog.read() as tx:
            due = pulls.in_state(tx, State.FETCHING, self._name)
            aside = pulls.in_state(tx, State.SET_ASIDE, self._name)
        for pull in due + [
            pull for pull in aside if pull.reference and pull.retry_at and pull.retry_at <= now
        ]:
            if self._was_received(pull) or self._was_dismissed(pull):
                continue
            offer = reader.find_offer(pull.reference, now)
            if offer and self._would_supersede(offer):
                return False
            if offer is None or offer.key != pull.key:
                with self._catalog.write() as tx:
                    pulls.change(tx, pull, state=State.DROPPED)
            try:
                if offer and (offer.key == pull.key or self._needs_fetching(offer)):
                    self._fetch(offer)
            except NotYetError:
                continue
            if time.monotonic() > deadline:
                return False
        return True

    def _needs_fetching(self, offer: Offer) -> bool:
        """Return whether an offer must be fetched.

        | the known pull with its key      | result                                            |
        |----------------------------------|---------------------------------------------------|
        | none                             | True                                              |
        | interrupted while fetching       | True, unless its delivery was received            |
        | dated the same or later          | False                                             |
        | older, and set aside or dropped  | True                                              |
        | older, and its bytes are deleted | True                                              |
        | older, and received or done      | False, but a table is followed up with its modes  |
        """
        with self._catalog.read() as tx:
            known = pulls.find(tx, self._name, offer.key)
        if not known:
            return True
        if known.state is State.FETCHING:
            return not self._was_received(known)
        if offer.dated <= known.dated:
            return False
        if known.state in (State.SET_ASIDE, State.DROPPED):
            return True
        if self._has_lost_bytes(known):
            with self._catalog.write() as tx:
                pulls.change(tx, known, state=State.DROPPED)
            return True
        if offer.modes:
            with self._catalog.write() as tx:
                pulls.put_last(tx, replace(known, dated=offer.dated, modes=offer.modes, state=State.RECEIVED))
        return False

    def _has_lost_bytes(self, known: Pull) -> bool:
        """Return whether a file that the source offers anew has been deleted here, other than by expiry."""
        with self._catalog.read() as tx:
            delivery = deliveries.find(tx, known.delivery)
            if not delivery or not delivery_withdrawals.any_from(tx, delivery.number):
                return False
            brought = products.brought_whole(tx, delivery.number).values()
            return bool(files.purged(tx, (file for product in brought for file in product.files)))

    def _is_our_own(self, tx: Transaction, offer: Offer) -> bool:
        """Return whether this site has listed an offer's files itself, as when two sites mirror each other.

        A second delivery of them would keep them in use once the first is withdrawn. A table is exempt: its
        second delivery is a duplicate, and brings its modes.
        """
        known = pulls.find(tx, self._name, offer.key)
        if offer.modes or not offer.files or (known and (known.delivery or known.attempts)):
            return False
        return pulls.was_listed_here(tx, offer.files, {**offer.claims, **self._instructions}, offer.name)

    def _would_supersede(self, offer: Offer) -> bool:
        """Return whether a table must wait for an earlier one of its name.

        It would displace that one while it is still a candidate, so that one must be activated first.
        """
        if not (self._source.activate and offer.modes):
            return False
        with self._catalog.read() as tx:
            return pulls.is_under_way(tx, self._name, offer.name)

    def _was_received(self, pull: Pull) -> bool:
        """Return whether a crash came between a pull's delivery and its record, and if so mend the record."""
        with self._catalog.read() as tx:
            if pull.state is not State.FETCHING or not deliveries.find(tx, pull.delivery):
                return False
        with self._catalog.write() as tx:
            pulls.change(tx, pull, state=State.RECEIVED)
        return True

    def _was_dismissed(self, pull: Pull) -> bool:
        with self._catalog.read() as tx:
            return _is_given_up(pulls.find(tx, self._name, pull.key), pull)

    def _fetch(self, offer: Offer) -> bool:
        """Download an offer and deliver it, or set it aside. Return False if it is not needed after all."""
        facts = {key: getattr(offer, key) for key in ("key", "name", "reference", "dated", "shape", "modes")}
        wanted = Pull(source=self._name, **facts)
        with self._catalog.read() as tx:
            is_outdated = bool(self._source.auxip) and pulls.is_outdated(tx, wanted)
            is_our_own = self._is_our_own(tx, offer)
        # The source may have two tables of one name in force, for different modes.
        is_to_activate = self._source.activate and offer.modes not in ("", NO_MODES)
        if is_our_own or (is_outdated and not is_to_activate):
            with self._catalog.write() as tx:
                pulls.put_last(tx, replace(wanted, state=State.DROPPED))
            return False
        with self._deployment.store.scratch() as scratch:
            try:
                sha256 = offer.save(scratch / "body") or sha256_of(scratch / "body")
            except EntryError as error:
                self._fail(wanted, error)
                return True
            self._failures_in_a_row = 0
            with self._catalog.write() as tx:
                known = pulls.find(tx, self._name, offer.key)
                if (known and known.state in (State.RECEIVED, State.DONE)) or _is_given_up(known, wanted):
                    return False
                if known and self._repeats_rejection(tx, known, sha256):
                    return True
                is_resumed = known and known.state is State.FETCHING
                delivery = known.delivery if known and is_resumed else str(uuid.uuid4())
                attempts = known.attempts if known else 0
                pull = pulls.put_last(tx, replace(wanted, delivery=delivery, attempts=attempts))
            checked = {"sha256": sha256} if offer.has_checksum else {}
            instructions = {**offer.claims, **self._instructions, **checked}
            arrival = Arrival(delivery, offer.name, "pull", sender_of(self._name), instructions, sha256)
            self._receive(arrival, scratch / "body")
        with self._catalog.write() as tx:
            pulls.change(tx, pull, state=State.RECEIVED)
        return True

    def _repeats_rejection(self, tx: Transaction, known: Pull, sha256: str) -> bool:
        """Return whether these are the bytes that were rejected, and if so leave the pull set aside."""
        last = deliveries.find(tx, known.delivery) if known.state is State.SET_ASIDE else None
        if not last or last.state is not deliveries.State.REJECTED or last.sha256 != sha256:
            return False
        reason = f"Its delivery is {last.state}: {last.reason}"
        set_aside(tx, known, reason, next_try(self._source, known, last, tx.at))
        return True

    def _fail(self, wanted: Pull, error: EntryError) -> None:
        """Set a pull aside. Raise the error if the source asks for a pause, or too many fail in a row."""
        with self._catalog.write() as tx:
            known = pulls.find(tx, self._name, wanted.key) or wanted
            if known.state in (State.RECEIVED, State.DONE) or _is_given_up(known, wanted):
                return
            kept = replace(wanted, state=known.state, attempts=known.attempts)
            if known.state is State.SET_ASIDE:
                kept = replace(kept, delivery=known.delivery)
            pull = pulls.put_last(tx, kept)
            is_last = error.attempts is not None and pull.attempts + 1 >= error.attempts
            pause = _pause(self._source, pull.attempts, _LONGEST_FOR_AN_ENTRY, error.retry_after)
            set_aside(tx, pull, str(error), None if is_last else tx.at + pause)
        # Only a first failure that is not clearly the file's own suggests that the whole source is down.
        if error.attempts is None and not known.attempts:
            self._failures_in_a_row += 1
        if error.retry_after or self._failures_in_a_row >= _MAX_FAILURES_IN_A_ROW:
            raise error

    def _end_poll(self, before: SourceStatus, error: str | None = None, retry_after: float = 0) -> None:
        """Record how a poll ended, and when the next one is due."""
        if error and error != before.error:
            log.warning("the source %s fails: %r", self._name, error)
        with self._catalog.write_unversioned() as tx:
            if error:
                pause = _pause(
                    self._source, before.failures, max(_LONGEST_PAUSE, self._source.every), retry_after
                )
                pulls.update_source(tx, self._name, failures=before.failures + 1, error=error)
            else:
                pause = self._source.every
                pulls.update_source(tx, self._name, failures=0, error=None, succeeded_at=tx.at)
            # Unless an operator has asked for a poll during this one.
            if (current := pulls.source_status(tx, self._name)) and current.next_at == before.next_at:
                pulls.update_source(tx, self._name, next_at=tx.at + pause)


def _is_given_up(known: Pull | None, wanted: Pull) -> bool:
    """Return whether a pull is dropped, and not offered anew. An operator may dismiss it during a poll."""
    return known is not None and known.state is State.DROPPED and wanted.dated <= known.dated


def _pause(source: PullSource, failures_before: int, longest: timedelta, retry_after: float) -> timedelta:
    """Return the pause after a failure: it doubles up to `longest`, but respects `Retry-After`."""
    doubled = min(source.every, _FIRST_PAUSE) * (1 << min(failures_before, 20))
    return max(min(doubled, longest), timedelta(seconds=min(retry_after, _LONGEST_RETRY_AFTER)))


def _start_of(source: PullSource, now: datetime) -> datetime:
    """Return the date from which a source is read.

    Without `since`, an AUXIP is read whole, and a dated URL as far back as its `patience`.
    """
    since = source.since
    if since is None:
        since = EPOCH if source.auxip else source.patience
    return max(EPOCH, now - since if isinstance(since, timedelta) else since)
