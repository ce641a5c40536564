"""Close the connections of callers that stop sending, or stop reading."""

import asyncio
import logging
import socket
from functools import partial
from http import HTTPStatus

from starlette.types import Message, Send

from auxstage.api.problems import problem
from auxstage.api.serving.limits import LAST_LOOK_SECONDS, STALL_SECONDS, UrlLimitProtocol, with_last_look
from auxstage.long_work import AbandonedError

log = logging.getLogger(__name__)

LARGEST_HEAD = 1 << 20

# A reader may pause on purpose. Outside the pools, that costs only its connection.
_PATIENCE_WITH_READERS = 10
_LARGEST_PIECE = 1 << 20


def with_reader_limit(send: Send, seconds: float) -> Send:
    """Return a `send` that raises `AbandonedError` unless the caller takes each piece of a stream in time."""

    async def send_piece(message: Message) -> None:
        # uvicorn waits for room before it writes, so a piece that timed out has not been sent.
        try:
            await with_last_look(partial(send, message), seconds)
        except TimeoutError:
            log.warning("an answer is broken off: its caller has not read on for %g s", seconds)
            raise AbandonedError from None

    async def send_in_time(message: Message) -> None:
        if message["type"] != "http.response.body":
            await send(message)
        elif not message.get("more_body"):
            await send_piece(message)
        else:
            # In pieces, so that a reader that is slow but moves is not taken for one that has stopped.
            body = message.get("body", b"")
            for start in range(0, len(body), _LARGEST_PIECE):
                await send_piece({**message, "body": body[start : start + _LARGEST_PIECE]})

    return send_in_time


class StallLimitProtocol(UrlLimitProtocol):
    """uvicorn's HTTP protocol, with limits for the times when no route is reading the request.

    That is before the end of its headers, and after an answer that came before the end of its body.
    """

    _stall_seconds = STALL_SECONDS
    _timer: asyncio.TimerHandle | None = None
    _head_bytes: int | None = None
    """How much has come of headers that have begun and not ended, without the URL."""

    @classmethod
    def with_limit(cls, seconds: float) -> type[asyncio.Protocol]:
        """Return a subclass with another time limit, because uvicorn takes only a class."""
        return type(cls.__name__, (cls,), {"_stall_seconds": seconds})

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        """Start the time for the first request, and have the kernel drop a caller that reads nothing."""
        super().connection_made(transport)
        self._start_timer()
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            milliseconds = round(1000 * _PATIENCE_WITH_READERS * self._stall_seconds)
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, option, milliseconds)

    def connection_lost(self, exc: Exception | None) -> None:
        """Forget the time limit."""
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes | memoryview) -> None:
        """Parse the bytes, and start the time if no route is at work after them."""
        super().data_received(data)
        if self._head_bytes is not None:
            self._head_bytes += len(data)
            if self._head_bytes > LARGEST_HEAD:
                self._refuse(431, f"The headers are larger than {LARGEST_HEAD:,} bytes. Send fewer.")
        if not self._timer and (self.cycle is None or self.cycle.response_complete):
            self._start_timer()

    def on_message_begin(self) -> None:
        """Begin to count a request's headers."""
        super().on_message_begin()
        self._head_bytes = 0

    def on_url(self, url: bytes) -> None:
        """Take a piece of the URL, which has a limit of its own."""
        super().on_url(url)
        self._head_bytes = (self._head_bytes or 0) - len(url)

    def on_headers_complete(self) -> None:
        """Hand the request to its route."""
        self._head_bytes = None
        self._stop_timer()
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        """Take a piece of the body. Even one that is dropped shows that the caller goes on."""
        self._stop_timer()
        super().on_body(body)

    def _start_timer(self) -> None:
        self._timer = self.loop.call_later(self._stall_seconds, self._take_last_look)

    def _take_last_look(self) -> None:
        self._timer = self.loop.call_later(LAST_LOOK_SECONDS, self._time_is_up)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _time_is_up(self) -> None:
        if self._head_bytes is None:
            self.transport.close()
        else:
            detail = f"The headers did not end within {self._stall_seconds:g} s. Send the request again."
            self._refuse(408, detail)

    def _refuse(self, status: int, detail: str) -> None:
        """Answer with a problem document, unless an earlier request is being answered, and close."""
        if not self.transport.is_closing() and (self.cycle is None or self.cycle.response_complete):
            response = problem(status, detail, {"Connection": "close"})
            lines = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}".encode()]
            lines += map(b": ".join, response.raw_headers)
            self.transport.write(b"\r\n".join([*lines, b"", bytes(response.body)]))
        self.transport.close()
