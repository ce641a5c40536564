"""The typed entry point."""

import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path
from threading import Lock
from typing import Any, Self, TypeVar

from auxstage.client import staging
from auxstage.client.answers import Registration, Resolution, Selection, from_document
from auxstage.client.cache import Cache
from auxstage.client.discovery import connect
from auxstage.client.download import Downloader
from auxstage.client.errors import RefusedError, UnreachableError, UsageError
from auxstage.client.http import Connection, Document
from auxstage.client.job_order import Additions
from auxstage.client.patience import PATIENCE_SECONDS, patiently, until
from auxstage.client.questions import Duration, Granule, Reference, Time, seconds, written
from auxstage.client.staging import Progress, Staged, Supply

T = TypeVar("T")
AnyPath = str | os.PathLike[str]

# A tenth of what the service takes: a resolution can list hundreds of files.
_BATCH = 1000
# Proxies commonly cut a request that is silent for a minute.
_HOLD_SECONDS = 50.0


class Client:
    """Finds the service as the commands do, when it is first needed. Threads may share it.

    `url` and `token` default to AUXSTAGE_URL and AUXSTAGE_TOKEN, and then to those of a service that the
    same user runs on this machine; `data` picks one of several. Every error is a `ClientError`.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, data: AnyPath | None = None
    ) -> None:
        self._connect = partial(connect, url, token, Path(data) if data else None)
        self._connection: Connection | None = None
        self._lock = Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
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
    ) -> Selection:
        """What one policy picks of a type, or what a `rule` in prosEO's notation picks."""
        query = written(type=type, policy=policy, rule=rule, start=start, stop=stop, t0=t0, t1=t1)
        query |= written(file_class=file_class, mission=mission, mode=mode, as_of=as_of, explain=explain)
        return self._read(Selection, self._service().call("GET", "/select", params=query))

    def resolve(
        self,
        processor: str,
        mode: str,
        start: Time,
        stop: Time,
        *,
        mission: str | None = None,
        as_of: Time | None = None,
        explain: bool = False,
        wait: Duration | None = None,
    ) -> Resolution:
        """All inputs of a granule. A blocked resolution is an answer, not an error.

        With `wait`, it returns once the granule is ready or the time is up, and outlasts a restart of the
        service.
        """
        deadline = time.monotonic() + seconds(wait or "0")
        if wait and as_of:
            raise UsageError("The answer of a past moment never changes. Give wait or as_of, not both.")
        query = written(processor=processor, mode=mode, start=start, stop=stop, mission=mission, as_of=as_of)
        query |= written(explain=explain)

        def ask(*, hold: bool) -> Resolution:
            left = min(max(deadline - time.monotonic(), 0), _HOLD_SECONDS)
            held = {"wait": f"{left:.3f}s"} if hold else {}
            return self._read(Resolution, self._service().call("GET", "/resolve", params=query | held))

        # A wrong address should show at once, and is not worth waiting out.
        resolution = ask(hold=False)
        while resolution.status != "ready" and time.monotonic() < deadline:
            resolution = until(deadline, partial(ask, hold=True))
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
    ) -> Iterator[Resolution]:
        """A resolution for each of any number of granules, in their order, and all of one `as_of`.

        It asks for a batch at a time, as the iterator is consumed.
        """
        entries = (_entry(granule, processor, mode) for granule in granules)
        done = 0
        while batch := list(islice(entries, _BATCH)):
            body = written(mission=mission, as_of=as_of, explain=explain, granules=batch)
            answer = self._resolve_batch(body, done)
            as_of, done = answer["as_of"], done + len(batch)
            for document in answer["resolutions"]:
                yield self._read(Resolution, document)

    def register(
        self,
        references: Iterable[Reference],
        *,
        mission: str | None = None,
        activate: bool = False,
        reason: str | None = None,
    ) -> Registration:
        """Register up to 10,000 products that are kept elsewhere, all or none. Repeating it is harmless."""
        body = [written(**asdict(reference)) for reference in references]
        query = written(mission=mission, activate=activate or None, reason=reason)
        return self._read(Registration, self._service().call("POST", "/products", params=query, json=body))

    def stage(
        self,
        resolution: Resolution,
        into: AnyPath,
        *,
        job_order: AnyPath | None = None,
        inputs: Mapping[str, AnyPath | Iterable[AnyPath]] | None = None,
        outputs: Mapping[str, AnyPath] | None = None,
        parameters: Mapping[str, str] | None = None,
        cache: Cache | None = None,
        copy: bool = False,
        jobs: int = 4,
        patience: Duration = f"{PATIENCE_SECONDS}s",
        progress: Progress = lambda done, total: None,
    ) -> Staged:
        """Put a resolution's files, verified, into a work folder, with the resolution and a job order.

        `job_order` is one to fill. `inputs` and `outputs`, by type, and `parameters` are the caller's own.
        With `copy` the files are not hard links, so the processor may write to them. `patience` is for each
        outage. Raises `BlockedError` for a blocked resolution, and `StagingError` if a file cannot be had.
        """
        if jobs < 1:
            raise UsageError(f"{jobs} downloads at a time would never end. Give 1 or more.")
        additions = Additions(
            {type_: _paths(paths) for type_, paths in (inputs or {}).items()},
            {type_: Path(path).absolute() for type_, path in (outputs or {}).items()},
            parameters or {},
        )
        downloader = Downloader(self._service, seconds(patience))
        supply = Supply(
            cache=cache or Cache(), downloader=downloader, copy=copy, jobs=jobs, progress=progress
        )
        return staging.stage(
            resolution, Path(into), Path(job_order) if job_order else None, additions, supply
        )

    def _resolve_batch(self, body: Document, done: int) -> Document:
        ask = partial(self._service().call, "POST", "/resolve", json=body)
        try:
            return patiently(ask, PATIENCE_SECONDS if done else 0)
        except RefusedError as error:
            # The service counts from the start of the batch.
            detail = re.sub(r"(?<=^Granule )\d+", lambda number: str(done + int(number[0])), error.detail)
            raise RefusedError(error.status, detail) from None

    def _service(self) -> Connection:
        with self._lock:
            self._connection = self._connection or self._connect()
            return self._connection

    def _read(self, kind: type[T], document: object) -> T:
        try:
            return from_document(kind, document)
        except ValueError as error:
            raise UnreachableError(
                f"{self._service().url} answers, but not as this version of auxstage does ({error})."
                " Check the URL, or upgrade the client."
            ) from None


def _entry(granule: Granule | tuple[Time, Time], processor: str | None, mode: str | None) -> dict[str, Any]:
    given = granule if isinstance(granule, Granule) else Granule(*granule)
    entry = written(
        start=given.start, stop=given.stop, processor=given.processor or processor, mode=given.mode or mode
    )
    for name in ("processor", "mode"):
        if name not in entry:
            raise UsageError(f"The granule from {entry['start']} has no {name}. Give one for it, or for all.")
    return entry


def _paths(paths: AnyPath | Iterable[AnyPath]) -> list[Path]:
    return [Path(path).absolute() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
