"""The `Client` class, through which a processor selects, resolves, registers and stages."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from pathlib import Path
from threading import Lock
from typing import Any, Self, TypeVar

from auxstage.client import job_records, staging
from auxstage.client.answers import File, Product, Registration, Resolution, Selection, from_document
from auxstage.client.batch_answers import BatchAnswer, read_batch, read_compact_batch
from auxstage.client.batches import in_batches
from auxstage.client.cache import Cache
from auxstage.client.discovery import connect
from auxstage.client.download import Downloader
from auxstage.client.errors import RefusedError, UnreachableError, UsageError
from auxstage.client.http import Connection, Document
from auxstage.client.job_order import Additions
from auxstage.client.patience import PATIENCE_SECONDS, retry_for, retry_until
from auxstage.client.questions import Duration, Granule, Reference, Time, Wait, to_parameters, to_seconds
from auxstage.client.relocation import find_moved_file
from auxstage.client.staging import Progress, Staged, TransferOptions
from auxstage.client.threads import run_one_ahead
from auxstage.client.work_folder import WorkFolder

T = TypeVar("T")
AnyPath = str | os.PathLike[str]
log = logging.getLogger(__name__)

# Proxies commonly cut a request that is silent for a minute.
_HOLD_SECONDS = 50.0


class Client:
    """A client of one auxstage service. Threads may share it.

    It finds the service as the commands do, when it is first needed. `url` and `token` default to
    AUXSTAGE_URL and AUXSTAGE_TOKEN, and then to those of a service that the same user runs on this machine;
    `data` picks one of several. Every error is a `ClientError`.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, data: AnyPath | None = None
    ) -> None:
        self._connect = partial(connect, url, token, Path(data) if data else None)
        self._connection: Connection | None = None
        self._answered_at: str | None = None
        self._asks_compact = True
        self._lock = Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. A later call opens a new one."""
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def select(
        self,
        type: str | None = None,  # noqa: A002
        policy: str | None = None,
        *,
        start: Time,
        stop: Time,
        rule: str | None = None,
        t0: Duration | None = None,
        t1: Duration | None = None,
        file_class: str | None = None,
        mission: str | None = None,
        mode: str | None = None,
        as_of: Time | None = None,
        explain: bool = False,
        campaign: str | None = None,
    ) -> Selection:
        """Return what one policy picks of a type, or what a `rule` in prosEO's notation picks."""
        query = to_parameters(type=type, policy=policy, rule=rule, start=start, stop=stop, t0=t0, t1=t1)
        query |= to_parameters(
            file_class=file_class, mission=mission, mode=mode, as_of=as_of, explain=explain, campaign=campaign
        )
        return self._read(Selection, self._service().call("GET", "/select", params=query))

    def resolve(
        self,
        processor: str,
        mode: str | None,
        start: Time,
        stop: Time,
        *,
        mission: str | None = None,
        as_of: Time | None = None,
        explain: bool = False,
        wait: Wait | None = None,
        patience: Wait | None = None,
        origin: str | None = None,
        version: str | None = None,
        campaign: str | None = None,
        trial: str | Iterable[str] = (),
        job: str | None = None,
    ) -> Resolution:
        """Return all inputs of a granule. A blocked resolution is an answer, not an error.

        With `wait`, it returns once the granule is ready or the time is up, with the last answer that it got.
        A service that is busy or does not answer is tried until then, or for `patience` if that is longer.
        `origin`, such as `"ecmf/ea"`, lets those forecasts stand in where no operational one serves.
        `version` is the processor's. With a `campaign`, `mode` may be None. `trial` names candidates to take
        as if they were active. With `job`, the service records the answer under that id.
        """
        deadline, patience_ends = (time.monotonic() + to_seconds(length or 0) for length in (wait, patience))
        if wait and as_of:
            raise UsageError("The answer of a past moment never changes. Give wait or as_of, not both.")
        query = to_parameters(
            processor=processor, mode=mode, start=start, stop=stop, mission=mission, as_of=as_of
        )
        query |= to_parameters(explain=explain, origin=origin, version=version, campaign=campaign)
        query |= _tried(trial)

        last_try = max(deadline, patience_ends)

        def ask(*, hold: bool = False, job: str | None = None) -> Resolution:
            left = min(max(deadline - time.monotonic(), 0), _HOLD_SECONDS)
            params = query | to_parameters(wait=f"{left:.3f}s" if hold else None, job=job)
            limit = (deadline if hold else last_try) if wait else None
            answer = self._service().call("GET", "/resolve", params=params, deadline=limit)
            return replace(self._read(Resolution, answer), job=job)

        if not wait:
            return retry_until(last_try, partial(ask, job=job))
        # The job is named only at the end, because it never sees the answers on the way.
        resolution = retry_until(last_try, ask)
        try:
            while resolution.status != "ready" and time.monotonic() < deadline:
                resolution = retry_until(deadline, partial(ask, hold=True))
            return resolution if job is None else retry_until(last_try, partial(ask, job=job))
        except UnreachableError as error:
            log.warning("warning: %s The time is up, so its last answer counts.", error)
            return resolution

    def resolve_many(
        self,
        granules: Iterable[Granule | tuple[Time, Time]],
        processor: str | None = None,
        mode: str | None = None,
        *,
        mission: str | None = None,
        as_of: Time | None = None,
        explain: bool = False,
        origin: str | None = None,
        version: str | None = None,
        campaign: str | None = None,
        trial: str | Iterable[str] = (),
        job: str | None = None,
    ) -> Iterator[Resolution]:
        """Yield a resolution for each of any number of granules, in their order and with one `as_of`.

        It asks for a batch at a time, as the iterator is consumed. If `granules` is a sequence that names
        no job, the service works on the next batch meanwhile.
        """
        batches = in_batches(_entry(granule, processor, mode, campaign, job) for granule in granules)
        shared = to_parameters(mission=mission, explain=explain, origin=origin) | _tried(trial)
        shared |= to_parameters(version=version, campaign=campaign)
        # Any other iterable may wait for the answers so far, and a job must not be recorded before its time.
        asks_ahead = isinstance(granules, Sequence) and not (
            job or any(isinstance(granule, Granule) and granule.job for granule in granules)
        )

        if not (first := next(batches, None)):
            return
        answer = self._resolve_batch(shared | to_parameters(as_of=as_of), first, 0)
        shared |= {"as_of": answer.as_of}

        def later_calls() -> Iterator[Callable[[], BatchAnswer]]:
            done = len(first)
            for batch in batches:
                yield partial(self._resolve_batch, shared, batch, done)
                done += len(batch)

        later = run_one_ahead(later_calls()) if asks_ahead else (call() for call in later_calls())
        for each in chain([answer], later):
            with self._reading():
                yield from each.resolutions

    def register(
        self,
        references: Iterable[Reference],
        *,
        mission: str | None = None,
        activate: bool = False,
        force: bool = False,
        reason: str | None = None,
    ) -> Registration:
        """Register up to 10,000 products that are kept elsewhere, all or none. Repeating it is harmless."""
        body = [to_parameters(**asdict(reference)) for reference in references]
        query = to_parameters(mission=mission, activate=activate or None, force=force or None, reason=reason)
        return self._read(Registration, self._service().call("POST", "/products", params=query, json=body))

    def stage(
        self,
        resolution: Resolution,
        into: AnyPath,
        *,
        job_order: AnyPath | None = None,
        inputs: Mapping[str, AnyPath | Iterable[AnyPath]] | None = None,
        outputs: Mapping[str, AnyPath] | None = None,
        parameters: Mapping[str, str | float] | None = None,
        cache: Cache | AnyPath | None = None,
        copy: bool = False,
        jobs: int = 4,
        patience: Wait | None = None,
        progress: Progress = lambda done, total: None,
        job: str | None = None,
    ) -> Staged:
        """Put a resolution's files, verified, into a work folder, with the resolution and a job order.

        `job_order` is one to fill. `inputs` and `outputs`, by type, and `parameters` are the caller's own.
        With `copy` the files are not hard links, so the processor may write to them. `patience` is for each
        outage; without it, 2 minutes for a host that has answered before. Raises `BlockedError` for a blocked
        resolution, and `StagingError` if a file cannot be had.

        Unless the resolution was made for a job already, the service is asked to record it, under `job` or
        else a new id. If that fails, staging goes on, and the staged resolution's `job` is None.
        """
        if jobs < 1:
            raise UsageError(f"{jobs} downloads at a time would never end. Give 1 or more.")
        additions = Additions(
            {type_: _paths(paths) for type_, paths in (inputs or {}).items()},
            {type_: Path(path).absolute() for type_, path in (outputs or {}).items()},
            {name: _parameter(value) for name, value in (parameters or {}).items()},
        )
        transfer = self._transfer(cache, copy, jobs, patience, progress)
        if not resolution.job or job not in (None, resolution.job):
            job = job_records.job_for(WorkFolder(Path(into)), resolution.start, resolution.stop, job)
            resolution = job_records.recorded(self._service, resolution, job)
        return staging.stage(
            resolution, Path(into), Path(job_order) if job_order else None, additions, transfer
        )

    def fetch(
        self,
        products: Iterable[Product],
        into: AnyPath,
        *,
        cache: Cache | AnyPath | None = None,
        progress: Progress = lambda done, total: None,
    ) -> dict[File, Path]:
        """Put the products' files, verified, into a folder, and return their paths. Do not write to them.

        Like `stage`, it removes the files that it put there before. It has no job and no job order.
        """
        return staging.fetch(list(products), Path(into), self._transfer(cache, False, 4, None, progress))

    def _transfer(
        self, cache: Cache | AnyPath | None, copy: bool, jobs: int, patience: Wait | None, progress: Progress
    ) -> TransferOptions:
        seconds = None if patience is None else to_seconds(patience)
        return TransferOptions(
            cache=cache if isinstance(cache, Cache) else Cache(cache),
            downloader=Downloader(self._service, seconds, self._answered_at),
            find_moved=partial(find_moved_file, self._service),
            copy=copy,
            jobs=jobs,
            progress=progress,
        )

    def _resolve_batch(self, shared: Document, batch: list[Document], done: int) -> BatchAnswer:
        """Resolve the batch after the first `done` granules. Only a later batch waits out an outage."""
        is_compact = self._asks_compact
        body = shared | to_parameters(compact=is_compact or None, granules=batch)
        ask = partial(self._service().send, "POST", "/resolve", json=body)
        try:
            content = retry_for(ask, PATIENCE_SECONDS if done else 0).content
        except RefusedError as error:
            if is_compact and "There is no key 'compact' here" in error.detail:
                # The service is release 0.1.0.
                self._asks_compact = False
                return self._resolve_batch(shared, batch, done)
            if error.granule is None:
                raise
            # The service counts from the start of the batch.
            number, cause = done + error.granule, error.detail.removeprefix(f"Granule {error.granule}: ")
            raise RefusedError(error.status, f"Granule {number}: {cause}", number) from None
        read = read_compact_batch if is_compact else read_batch
        with self._reading():
            return read(content, [entry.get("job") for entry in batch])

    def _service(self) -> Connection:
        with self._lock:
            self._connection = self._connection or self._connect()
            return self._connection

    def _read(self, kind: type[T], document: object) -> T:
        """Build a value from the service's answer."""
        with self._reading():
            return from_document(kind, document)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Remember that the service has answered, and blame it for a `ValueError` in reading that."""
        self._answered_at = self._service().url
        try:
            yield
        except ValueError as error:
            raise UnreachableError(
                f"{self._service().url} answers, but not as this version of auxstage does ({error})."
                " Check the URL, or upgrade the client."
            ) from None


def _entry(
    granule: Granule | tuple[Time, Time],
    processor: str | None,
    mode: str | None,
    campaign: str | None,
    job: str | None,
) -> dict[str, Any]:
    given = granule if isinstance(granule, Granule) else Granule(*granule)
    entry = to_parameters(
        start=given.start, stop=given.stop, processor=given.processor or processor, mode=given.mode or mode
    )
    for name in ("processor",) if campaign else ("processor", "mode"):
        if name not in entry:
            raise UsageError(f"The granule from {entry['start']} has no {name}. Give one for it, or for all.")
    return entry | to_parameters(version=given.version, job=given.job or job)


def _tried(trial: str | Iterable[str]) -> dict[str, list[str]]:
    """Return the parameter `with`, which cannot be a keyword in Python."""
    names = [trial] if isinstance(trial, str) else list(trial)
    return {"with": names} if names else {}


def _parameter(value: str | float) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _paths(paths: AnyPath | Iterable[AnyPath]) -> list[Path]:
    return [Path(path).absolute() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
