"""Put the parts together and run them: the API, the workers, or both."""

import ctypes
import gc
import logging
import os
import secrets
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from auxstage import console
from auxstage.api import health, problems
from auxstage.api.journal_flush import JournalFlushMiddleware
from auxstage.api.limits import Limits, UrlLimitProtocol
from auxstage.application import create_app
from auxstage.catalog import tokens
from auxstage.catalog.database import CatalogError
from auxstage.catalog.deliveries import Arrival
from auxstage.client import local
from auxstage.deployment.deployment import Deployment, catalog_of, store_of
from auxstage.deployment.pack_history import RENEW_SECONDS
from auxstage.deployment.pairing import pair
from auxstage.deployment.periodic import PeriodicTask, run_periodically
from auxstage.deployment.worker_lease import WorkerLease
from auxstage.ingest import bucket_inbox
from auxstage.ingest.bucket_uploads import BucketUploads
from auxstage.ingest.disk_uploads import DiskUploads
from auxstage.ingest.inbox import Inbox
from auxstage.ingest.pipeline import Pipeline
from auxstage.ingest.uploads import Receiver, Uploads
from auxstage.lifecycle import retention
from auxstage.missions.packs import PackError
from auxstage.monitoring import alarms, webhooks
from auxstage.pull import tasks as exchange
from auxstage.recovery.journal import Journal, check_not_behind, keeping_journal
from auxstage.settings import Settings
from auxstage.storage.bucket import BucketStore
from auxstage.storage.store import StoreError, sync

log = logging.getLogger(__name__)

_CHORE_SECONDS = 30
_NEWS_SECONDS = 0.25
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


class StartError(Exception):
    """The service cannot start. The message names the cause and the remedy."""


def serve(settings: Settings, on_ready: Callable[[local.LocalService], None], has_api: bool = True) -> bool:
    """Run until SIGINT or SIGTERM. False if a job is still running then: the caller must end the process."""
    if not settings.is_cluster and not (has_api and settings.workers):
        raise StartError(
            "The API and the workers can only run apart on PostgreSQL and S3. Set AUXSTAGE_DATABASE_URL and"
            " AUXSTAGE_STORE_URL, or run `auxstage serve` with AUXSTAGE_WORKERS above 0."
        )
    if not (has_api or settings.workers):
        raise StartError("A worker needs AUXSTAGE_WORKERS above 0.")
    _share_one_heap()
    # uvicorn raises the signal again once it has stopped; either must unwind this function.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    data, jobs = settings.data.resolve(), None
    with ExitStack() as stack:
        with _start_errors(data):
            data.mkdir(parents=True, exist_ok=True)
            announce = stack.enter_context(local.lock_data_folder(data))
            listener = stack.enter_context(_listen(settings.host, settings.port))
            deployment = Deployment.open(settings)
            stack.callback(deployment.catalog.close)
            deployment.store.clear_scratch()
            check_not_behind(deployment.catalog, deployment.store)
            pair(deployment.catalog, deployment.store)
            deployment.packs.record(deployment.catalog)
            deployment.isolation.warm_up()
            journal = stack.enter_context(keeping_journal(deployment.catalog, deployment.store))
            pipeline = Pipeline(deployment)
            receive = pipeline.receive
            uploads = (BucketUploads if settings.store_url else DiskUploads)(deployment, receive)
            app = _api(deployment, receive, uploads, journal) if has_api else _probes(deployment)
            if settings.workers:
                # DBOS is slow to load, and an API that has no workers can do without.
                from auxstage.ingest.jobs import Jobs

                membership = WorkerLease(deployment.catalog, data, settings.worker_timeout)
                jobs = Jobs(deployment, pipeline, membership)
                pipeline.on_queued = jobs.notify
                chores = [*_chores(deployment, pipeline, receive, uploads), journal.task]
                stack.enter_context(membership.held())
                stack.enter_context(jobs.running())
                stack.enter_context(run_periodically(chores, membership.is_leader))
            if not settings.store_url:
                stack.enter_context(_watching_inbox(settings, receive))
            if settings.is_cluster:
                keeping = partial(deployment.packs.renew, deployment.catalog)
                stack.enter_context(
                    run_periodically([PeriodicTask("keeping the packs", RENEW_SECONDS, keeping)])
                )
            if has_api and settings.is_cluster:
                stack.enter_context(
                    run_periodically(
                        [PeriodicTask("asking for news", _NEWS_SECONDS, deployment.catalog.check)]
                    )
                )

        service = local.LocalService(data, _url(listener))
        if has_api:
            announce(service.url)
        _run(app, listener, settings, partial(on_ready, service))
    return not (jobs and jobs.is_busy)


def prepare(settings: Settings) -> tuple[str, str]:
    """Migrate the catalog and pair it with the store. Returns where they are."""
    data = settings.data.resolve()
    with _start_errors(data):
        data.mkdir(parents=True, exist_ok=True)
        with local.lock_data_folder(data), closing(catalog_of(settings)) as catalog:
            check_not_behind(catalog, store := store_of(settings))
            pair(catalog, store)
            store.check()
    return catalog.location, store.location


def _share_one_heap() -> None:
    """glibc would give threads eight heaps a core, and each would keep the most that it ever needed."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_ARENA_MAX, 1)
        # Left to itself, it would also raise these after each large answer.
        set_option(_M_MMAP_THRESHOLD, 2 << 20)
        set_option(_M_TRIM_THRESHOLD, 8 << 20)


def _api(deployment: Deployment, receive: Receiver, uploads: Uploads, journal: Journal) -> FastAPI:
    settings = deployment.settings
    operators = {tokens.LOCAL: _operator_token(settings.data.resolve() / local.TOKEN_FILE)}
    if settings.token:
        operators[tokens.ENVIRONMENT] = settings.token.get_secret_value().strip()
    app = create_app(deployment, receive, uploads, operators)
    console.install(app, operators)
    app.add_middleware(JournalFlushMiddleware, journal=journal)
    app.add_middleware(Limits, most_waiting=settings.max_waiting)
    return app


def _probes(deployment: Deployment) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.state.deployment = deployment
    app.include_router(health.router)
    problems.install(app)
    return app


def _chores(
    deployment: Deployment, pipeline: Pipeline, receive: Receiver, uploads: Uploads
) -> list[PeriodicTask]:
    settings, store = deployment.settings, deployment.store
    chores = [
        PeriodicTask("releasing held steps", 24 * 3600, pipeline.release_held_steps),
        PeriodicTask("dropping old uploads", _CHORE_SECONDS, uploads.expire),
        PeriodicTask("retention", _CHORE_SECONDS, retention.periodic_pass(deployment)),
        *webhooks.webhook_tasks(deployment.catalog, settings),
        *exchange.listing_and_pull_tasks(deployment, receive),
    ]
    if settings.webhooks:
        chores.append(
            PeriodicTask("watching the outlook", _CHORE_SECONDS, partial(alarms.record_alarms, deployment))
        )
    if isinstance(store, BucketStore):
        chores += bucket_inbox.periodic_tasks(store, deployment.catalog, receive)
    return chores


@contextmanager
def _watching_inbox(settings: Settings, receive: Receiver) -> Iterator[None]:
    def take(delivery_id: str, path: Path, filename: str) -> None:
        receive(Arrival(delivery_id, filename, "inbox", tokens.INBOX), path)

    inbox = Inbox(settings.data.resolve() / "inbox", settings.inbox_settle.total_seconds(), take)
    inbox.start()
    try:
        yield
    finally:
        inbox.stop()


def _run(app: FastAPI, listener: socket.socket, settings: Settings, on_ready: Callable[[], None]) -> None:
    drain = round(settings.drain.total_seconds())
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        http=UrlLimitProtocol,
        ws="none",
        # Longer than a proxy keeps an idle connection, or it may send a request into one that is closing.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=drain,
    )
    server = uvicorn.Server(config)
    app.state.is_stopping = lambda: server.should_exit
    # What is loaded by now stays, and looking through it would stall requests for a tenth of a second.
    gc.freeze()
    # The command line puts collecting off, which suits only a start.
    gc.set_threshold(2000)
    try:
        on_ready()
        server.run([listener])
    except KeyboardInterrupt:
        log.info("stopping")


@contextmanager
def _start_errors(data: Path) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise StartError(f"Another auxstage serves {data}. Stop it, or choose another --data.") from None
    except StoreError as error:
        raise StartError(
            f"{error.filename}: {error.strerror}. Check it, AUXSTAGE_STORE_URL and the AUXSTAGE_S3_ settings."
        ) from None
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
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _operator_token(path: Path) -> str:
    """Made on the first start, and whenever the file was deleted."""
    if path.exists() and (token := path.read_text("utf-8-sig").strip()):
        return token
    token = secrets.token_hex(32)
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        print(token, file=file)
    sync(path)
    return token
