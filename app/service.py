"""Put the parts together and run them: API, jobs and inbox in one process, on one data folder."""

import gc
import logging
import os
import secrets
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import uvicorn

from auxstage import console
from auxstage.api.application import create_app
from auxstage.catalog import tokens
from auxstage.catalog.database import CatalogError
from auxstage.catalog.deliveries import Arrival
from auxstage.client import local
from auxstage.exchange import chores as exchange
from auxstage.ingest import retention
from auxstage.ingest.chores import doing
from auxstage.ingest.deployment import Deployment
from auxstage.ingest.inbox import Inbox
from auxstage.ingest.jobs import Jobs
from auxstage.ingest.uploads import Uploads
from auxstage.missions.packs import PackError
from auxstage.operations import watch, webhooks
from auxstage.operations.logs import LoggedPipeline
from auxstage.settings import Settings
from auxstage.storage.store import sync

log = logging.getLogger(__name__)

STOP_PATIENCE_SECONDS = 10


class StartError(Exception):
    """The service cannot start. The message names the cause and the remedy."""


def serve(settings: Settings, on_ready: Callable[[local.LocalService], None]) -> bool:
    """Run until SIGINT or SIGTERM. False if a job is still running then: the caller must end the process."""
    # uvicorn raises the signal again once it has stopped; either must unwind this function.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    data, jobs_ended = settings.data.resolve(), [True]
    with ExitStack() as stack:
        with _start_errors(data):
            data.mkdir(parents=True, exist_ok=True)
            announce = stack.enter_context(local.occupy(data))
            listener = stack.enter_context(_listen(settings.host, settings.port))
            operators = {tokens.LOCAL: _operator_token(data / local.TOKEN_FILE)}
            if settings.token:
                operators[tokens.ENVIRONMENT] = settings.token.get_secret_value().strip()
            deployment = Deployment.open(settings)
            stack.callback(deployment.catalog.close)
            deployment.store.clear_scratch()
            deployment.packs.record(deployment.catalog)
            stack.enter_context(webhooks.sending(deployment.catalog, settings))
            pipeline = LoggedPipeline(deployment)
            jobs = Jobs(deployment, pipeline)

            def receive(arrival: Arrival, path: Path) -> None:
                pipeline.receive(arrival, path)
                jobs.enqueue(arrival.id)

            def take(delivery_id: str, path: Path, filename: str) -> None:
                receive(Arrival(delivery_id, filename, "inbox", tokens.INBOX), path)

            inbox = Inbox(data / "inbox", settings.inbox_settle.total_seconds(), take)
            uploads = Uploads(deployment, receive)

        deployment.isolation.warm_up()
        watching = [partial(watch.look, deployment)] if settings.webhooks else []
        jobs.start(uploads.expire, *watching, retention.chore(deployment))
        stack.callback(lambda: jobs_ended.append(jobs.stop(STOP_PATIENCE_SECONDS)))
        stack.enter_context(doing(exchange.chores(deployment, receive)))
        inbox.start()
        stack.callback(inbox.stop)

        app = create_app(deployment, receive, uploads, operators)
        console.install(app, operators)
        config = uvicorn.Config(
            app, log_config=None, access_log=False, ws="none", timeout_graceful_shutdown=STOP_PATIENCE_SECONDS
        )
        server = uvicorn.Server(config)
        app.state.is_stopping = lambda: server.should_exit
        service = local.LocalService(data, _url(listener))
        announce(service.url)
        # What is loaded by now stays, and looking through it would stall requests for a tenth of a second.
        gc.freeze()
        try:
            on_ready(service)
            server.run([listener])
        except KeyboardInterrupt:
            log.info("stopping")
    return all(jobs_ended)


@contextmanager
def _start_errors(data: Path) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise StartError(f"Another auxstage serves {data}. Stop it, or choose another --data.") from None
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
