"""Put the parts together and run them: the API, the workers, or both."""

import ctypes
import gc
import logging
import os
import resource
import secrets
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from auxstage.api.serving.connections import StallLimitProtocol
from auxstage.api.state import state_of
from auxstage.application import create_app, create_probe_app
from auxstage.catalog import tokens
from auxstage.catalog.database import CatalogError
from auxstage.catalog.deliveries import Arrival
from auxstage.client import local
from auxstage.deployment.deployment import Deployment, catalog_of, store_of
from auxstage.deployment.pack_history import RENEW_SECONDS
from auxstage.deployment.pairing import pair
from auxstage.deployment.periodic import PeriodicTask, run_periodically
from auxstage.deployment.worker_lease import WorkerLease
from auxstage.forecasts import overlaps
from auxstage.ingest import bucket_inbox
from auxstage.ingest.bucket_uploads import BucketUploads
from auxstage.ingest.cut_short import Fates
from auxstage.ingest.disk_uploads import DiskUploads
from auxstage.ingest.inbox import Inbox
from auxstage.ingest.inbox_copies import Keeping
from auxstage.ingest.pipeline import Pipeline
from auxstage.ingest.uploads import Receiver, Uploads
from auxstage.lifecycle import retention
from auxstage.missions.packs import PackError
from auxstage.monitoring import alarms, webhooks
from auxstage.monitoring.clock_watch import ClockWatch
from auxstage.paths import real_path
from auxstage.pull import tasks as pull_tasks
from auxstage.recovery.catching_up import keep_caught_up
from auxstage.recovery.journal import Journal, check_not_behind, keeping_journal
from auxstage.reports.pack_edits.review import review
from auxstage.settings import Settings
from auxstage.storage.bucket import BucketStore
from auxstage.storage.store import StoreError, sync

log = logging.getLogger(__name__)

_TASK_SECONDS = 30
_OPEN_FILES = 65536
_WRITE_POLL_SECONDS = 0.25
# The options of glibc's mallopt.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


class StartError(Exception):
    """The service cannot start. The message names the cause and the remedy."""


def serve(settings: Settings, on_ready: Callable[[local.LocalService], None], has_api: bool = True) -> bool:
    """Run the service until SIGINT or SIGTERM, and return whether all jobs have stopped.

    If one is still running, the caller must end the process. Without `has_api`, only the workers and their
    probes run. Raises `StartError`.
    """
    _check_roles(settings, has_api)
    _share_one_heap()
    _allow_many_connections()
    # uvicorn raises the signal again once it has stopped; either must unwind this function.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    data = _data_folder(settings)
    with ExitStack() as stack:
        with _start_errors(data):
            data.mkdir(parents=True, exist_ok=True)
            announce = stack.enter_context(local.lock_data_folder(data))
            listener = stack.enter_context(_listen(settings.host, settings.port))
            deployment = stack.enter_context(_open_deployment(settings))
            journal = stack.enter_context(keeping_journal(deployment.catalog, deployment.store))

            stack.enter_context(run_periodically([ClockWatch(deployment.catalog).task]))

            workers = _Workers(deployment) if settings.workers else None
            receive = _receiver(deployment, workers)
            uploads = _uploads(deployment, receive)
            if has_api:
                app = create_app(deployment, receive, uploads, _operators(settings), journal)
                stack.enter_context(state_of(app).token_uses.recording())
            else:
                app = create_probe_app(deployment, receive, uploads)

            if workers:
                stack.enter_context(workers.running(receive, uploads, journal))
            if not settings.store_url:
                stack.enter_context(_watching_inbox(deployment, receive))
            if settings.is_cluster:
                stack.enter_context(run_periodically(_cluster_tasks(deployment, has_api)))

        service = local.LocalService(data, _url(listener))
        if has_api:
            announce(service.url)
        _run_server(app, listener, settings, partial(on_ready, service))
    return not (workers and workers.jobs.is_busy)


def prepare(settings: Settings) -> tuple[str, str]:
    """Migrate the catalog and pair it with the store, and return the locations of both."""
    data = _data_folder(settings)
    with _start_errors(data):
        data.mkdir(parents=True, exist_ok=True)
        with local.lock_data_folder(data), closing(catalog_of(settings)) as catalog:
            check_not_behind(catalog, store := store_of(settings))
            pair(catalog, store)
            store.check()
    return catalog.location, store.location


def _data_folder(settings: Settings) -> Path:
    """Return the data folder's full path, or raise `StartError`."""
    with _start_errors(settings.data):
        # The converters' processes start in the working folder, so that must exist too.
        return real_path(real_path(Path()) / settings.data)


def _check_roles(settings: Settings, has_api: bool) -> None:
    """Refuse to run the API or the workers alone outside a cluster, and to run neither."""
    runs_both = has_api and settings.workers > 0
    if not settings.is_cluster and not runs_both:
        raise StartError(
            "The API and the workers can only run apart on PostgreSQL and S3. Set AUXSTAGE_DATABASE_URL and"
            " AUXSTAGE_STORE_URL, or run `auxstage serve` with AUXSTAGE_WORKERS above 0."
        )
    if not has_api and not settings.workers:
        raise StartError("A worker needs AUXSTAGE_WORKERS above 0.")


def _share_one_heap() -> None:
    """Make all threads share one heap.

    glibc would give them eight heaps a core, and each would keep the most that it ever needed.
    """
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_ARENA_MAX, 1)
        # Left to itself, it would also raise these after each large answer.
        set_option(_M_MMAP_THRESHOLD, 2 << 20)
        set_option(_M_TRIM_THRESHOLD, 8 << 20)


def _allow_many_connections() -> None:
    """Raise the limit on open files. The usual 1,024 is less than the requests that may wait."""
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= allowed < _OPEN_FILES:
        with suppress(ValueError, OSError):
            wanted = _OPEN_FILES if most == resource.RLIM_INFINITY else min(most, _OPEN_FILES)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))


@contextmanager
def _open_deployment(settings: Settings) -> Iterator[Deployment]:
    """Open the catalog and the store, check that they belong together, and put our packs in force."""
    deployment = Deployment.open(settings)
    with closing(deployment.catalog):
        deployment.store.clear_scratch()
        keep_caught_up(deployment.catalog, deployment.store)
        pair(deployment.catalog, deployment.store)
        deployment.packs.record(deployment.catalog, partial(review, grace=settings.expiry_grace))
        deployment.isolation.warm_up()
        yield deployment


class _Workers:
    """The jobs that process deliveries here, and the periodic tasks of the worker that leads."""

    def __init__(self, deployment: Deployment) -> None:
        # DBOS is slow to load, and an API that has no workers can do without.
        from auxstage.ingest.jobs import Jobs

        settings = deployment.settings
        self._deployment, self._pipeline = deployment, Pipeline(deployment)
        self._lease = WorkerLease(deployment.catalog, settings.data.resolve(), settings.worker_timeout)
        self.jobs = Jobs(deployment, self._pipeline, self._lease)

    @contextmanager
    def running(self, receive: Receiver, uploads: Uploads, journal: Journal) -> Iterator[None]:
        """Hold the worker's lease, run jobs, and run the periodic tasks for as long as this worker leads."""
        tasks = [*self._leader_tasks(receive, uploads), journal.task]
        with self._lease.held(), self.jobs.running(), run_periodically(tasks, self._lease.is_leader):
            yield

    def _leader_tasks(self, receive: Receiver, uploads: Uploads) -> list[PeriodicTask]:
        deployment = self._deployment
        tasks = [
            PeriodicTask("releasing held steps", 24 * 3600, self._pipeline.release_held_steps),
            PeriodicTask("shortening overlapping runs", 24 * 3600, partial(overlaps.shorten_all, deployment)),
            PeriodicTask("dropping old uploads", _TASK_SECONDS, uploads.expire),
            PeriodicTask("retention", _TASK_SECONDS, retention.periodic_pass(deployment)),
            *webhooks.webhook_tasks(deployment.catalog, deployment.settings),
            *pull_tasks.listing_and_pull_tasks(deployment, receive),
        ]
        if deployment.settings.webhooks:
            record_alarms = partial(alarms.record_alarms, deployment)
            tasks.append(PeriodicTask("watching the outlook", _TASK_SECONDS, record_alarms))
        if isinstance(deployment.store, BucketStore):
            tasks += bucket_inbox.periodic_tasks(deployment.store, deployment.catalog, receive)
        return tasks


def _receiver(deployment: Deployment, workers: _Workers | None) -> Receiver:
    """Return the function that takes a delivery in, and wakes this process's workers if it has any."""
    if workers:
        return Pipeline(deployment, on_queued=workers.jobs.notify).receive
    return Pipeline(deployment).receive


def _uploads(deployment: Deployment, receive: Receiver) -> Uploads:
    if deployment.settings.store_url:
        return BucketUploads(deployment, receive)
    return DiskUploads(deployment, receive)


def _operators(settings: Settings) -> dict[str, str]:
    """Return the operators' secrets that need no catalog, by their names in the audit trail."""
    operators = {tokens.LOCAL: _operator_token(settings.data.resolve() / local.TOKEN_FILE)}
    if settings.token:
        operators[tokens.ENVIRONMENT] = settings.token.get_secret_value().strip()
    return operators


def _cluster_tasks(deployment: Deployment, has_api: bool) -> list[PeriodicTask]:
    """Return the periodic tasks that every process of a cluster runs, whether it leads or not."""
    renew_packs = partial(deployment.packs.renew, deployment.catalog)
    tasks = [PeriodicTask("keeping the packs", RENEW_SECONDS, renew_packs)]
    if has_api:
        # A read shows the writes of other processes, which wakes the requests that wait.
        tasks.append(PeriodicTask("asking for news", _WRITE_POLL_SECONDS, deployment.catalog.check))
    return tasks


@contextmanager
def _watching_inbox(deployment: Deployment, receive: Receiver) -> Iterator[None]:
    """Deliver the files that appear in the data folder's inbox, for the length of the block."""

    def take(delivery_id: str, path: Path, filename: str) -> None:
        arrived = inbox.arrival_time(delivery_id, path)
        receive(Arrival(delivery_id, filename, "inbox", tokens.INBOX, inbox_time=arrived), path)

    settings = deployment.settings
    keeping = Keeping(settings.inbox_resume.total_seconds(), settings.inbox_keep.total_seconds())
    folder, settle = settings.data.resolve() / "inbox", settings.inbox_settle.total_seconds()
    inbox = Inbox(folder, settle, take, Fates(deployment), keeping)
    inbox.start()
    try:
        yield
    finally:
        inbox.stop()


def _run_server(
    app: FastAPI, listener: socket.socket, settings: Settings, on_ready: Callable[[], None]
) -> None:
    """Serve the application until a signal comes, and then let its requests drain."""
    drain = round(settings.drain.total_seconds())
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        http=StallLimitProtocol.with_limit(settings.stall_limit.total_seconds()),
        ws="none",
        # Otherwise a request would inherit the context variables of the one before it on its connection.
        reset_contextvars=True,
        # Longer than a proxy keeps an idle connection, or it may send a request into one that is closing.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=drain,
    )
    server = uvicorn.Server(config)
    state_of(app).is_stopping = lambda: server.should_exit
    # What is loaded by now stays, and looking through it would stall requests for a tenth of a second.
    gc.freeze()
    # The command line puts collecting off, which suits only a start.
    gc.set_threshold(2000)
    # A request waits this long for the interpreter after each system call, while a report computes.
    sys.setswitchinterval(0.001)
    try:
        on_ready()
        server.run([listener])
    except KeyboardInterrupt:
        log.info("stopping")


@contextmanager
def _start_errors(data: Path) -> Iterator[None]:
    """Turn what can go wrong at a start into a `StartError` with a remedy."""
    try:
        yield
    except BlockingIOError:
        raise StartError(f"Another auxstage serves {data}. Stop it, or choose another --data.") from None
    except StoreError as error:
        raise StartError(f"{error.filename}: {error.strerror}.") from None
    except OSError as error:
        raise StartError(
            f"{error.filename or data}: {error.strerror}. Choose a --data that can be written."
        ) from None
    except (CatalogError, PackError) as error:
        raise StartError(str(error)) from None


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise StartError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port."
        ) from None
    # Connections inherit it. Without it, a response sent in two writes waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(listener: socket.socket) -> str:
    """Return the URL by which this machine reaches the listener."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _operator_token(path: Path) -> str:
    """Return the token in the data folder. It is made on the first start, and whenever its file is gone."""
    if path.exists() and (token := path.read_text("utf-8-sig").strip()):
        return token
    token = secrets.token_hex(32)
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        print(token, file=file)
    sync(path)
    return token
