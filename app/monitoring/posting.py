"""Post one event to a webhook, signed as the Standard Webhooks specification asks."""

import base64
import hmac
import json
import logging
import socket
import threading
from contextlib import ExitStack, suppress
from datetime import datetime
from typing import Any

import httpx

from auxstage.catalog.audit import AuditEntry
from auxstage.selection.times import format_time
from auxstage.selection.windows import to_micros
from auxstage.settings import Webhook

# Below this level they log whole URLs.
for _name in ("httpx", "httpcore"):
    logging.getLogger(_name).setLevel(logging.WARNING)


def post(client: httpx.Client, hook: Webhook, entry: AuditEntry, now: datetime, seconds: float) -> str | None:
    """Post an audit entry within `seconds`. Return None if it was accepted, or else the cause.

    The cause never quotes an error's text, which may hold the URL.
    """
    body = _body(entry)
    # With the time, so that it differs from that of another catalog's entry.
    event_id, timestamp = f"evt_{entry.number}_{to_micros(entry.at)}", str(int(now.timestamp()))
    digest = hmac.digest(hook.key, f"{event_id}.{timestamp}.".encode() + body, "sha256")
    headers = {
        "content-type": "application/json",
        # The time limit needs a connection of its own.
        "connection": "close",
        "webhook-id": event_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
    }
    with _Deadline(seconds) as deadline:
        try:
            with client.stream(
                "POST",
                hook.url,
                content=body,
                headers=headers,
                timeout=seconds,
                follow_redirects=False,
                extensions={"trace": deadline.trace},
            ) as response:
                return None if response.is_success else f"HTTP {response.status_code}"
        except Exception as error:
            is_late = deadline.has_passed or isinstance(error, httpx.TimeoutException)
            return f"no answer in {seconds:g} s" if is_late else _cause_name(error)


def _body(entry: AuditEntry) -> bytes:
    data = {key: getattr(entry, key) for key in ("number", "actor", "subject", "reason", "details")}
    return json.dumps({"type": entry.action, "timestamp": format_time(entry.at), "data": data}).encode()


def _cause_name(error: BaseException) -> str:
    """Return the class name of the error's underlying cause, such as `ConnectionRefusedError`."""
    while not isinstance(error, OSError) and (cause := error.__cause__ or error.__context__):
        error = cause
    return type(error).__name__


class _Deadline(ExitStack):
    """A time limit for a whole request, which cuts the connection when it passes.

    httpx limits only each read, so an answer that trickles could last for ever.
    """

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self.has_passed = False
        self._sockets: list[socket.socket] = []
        timer = threading.Timer(seconds, self._cut)
        timer.daemon = True
        timer.start()
        self.callback(timer.cancel)

    def trace(self, event: str, details: dict[str, Any]) -> None:
        """Remember each socket that httpx connects. This is its `trace` extension."""
        if event.endswith("connect_tcp.complete"):
            # A copy, because TLS takes the original over.
            self._sockets.append(self.enter_context(details["return_value"].get_extra_info("socket").dup()))
            if self.has_passed:
                self._cut()

    def _cut(self) -> None:
        self.has_passed = True
        for connection in self._sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
