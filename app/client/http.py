"""Calls to the REST API."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from time import monotonic, sleep
from types import TracebackType
from typing import Any, NoReturn, Self, cast

import httpx
import orjson

from auxstage.client.errors import RefusedError, UnreachableError

__all__ = ["Connection", "Document", "RefusedError", "UnreachableError"]

Document = dict[str, Any]
log = logging.getLogger(__name__)

BUSY_PATIENCE_SECONDS = 120.0
GRACE_SECONDS = 10.0
"""How long after its deadline a request may still be answered: the service holds one until that moment."""

_CONNECT_SECONDS, _SHORTEST_TIMEOUT_SECONDS = 10.0, 1.0
# Comparing two large tables can take the service minutes.
_READ_SECONDS = 1000.0


class BusyError(UnreachableError):
    """The service has no room for the request now."""

    retry_after = 0
    """The pause that it asks for, in seconds."""


class Connection:
    """An HTTP connection to one service's REST API, which raises the client's errors."""

    def __init__(self, url: str, token: str | None, *, use_proxy: bool = True) -> None:
        self.url = url.rstrip("/")
        self._http = httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers={b"Authorization": f"Bearer {token}".encode()} if token else {},
            timeout=httpx.Timeout(30, connect=_CONNECT_SECONDS, read=_READ_SECONDS),
            trust_env=use_proxy,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection's sockets."""
        self._http.close()

    def stream(self, path: str, **request: Any) -> AbstractContextManager[httpx.Response]:
        """Open a streamed GET, whatever its status.

        Redirects are followed. httpx drops the token when one leads to another origin.
        """
        return self._http.stream("GET", path, follow_redirects=True, **request)

    def get(self, path: str, parameters: Mapping[str, str | None] | None = None) -> Document:
        """Return the JSON answer to a GET. Parameters that are None are left out."""
        given = {name: value for name, value in (parameters or {}).items() if value is not None}
        return self.call("GET", path, params=given)

    def get_all(self, path: str, key: str, parameters: Mapping[str, str | None]) -> Document:
        """Fetch every page of a list, and return all the items under `key`."""
        items, page = [], {"cursor": None, "next": path}
        while page["next"]:
            page = self.get(path, {**parameters, "cursor": page["cursor"]})
            items += cast(list[Document], page[key])
        return {key: items}

    def call(self, method: str, path: str, **request: Any) -> Document:
        """Send a request, and return its JSON answer."""
        return self._document(self.send(method, path, **request))

    def send(
        self, method: str, path: str, *, deadline: float | None = None, **request: Any
    ) -> httpx.Response:
        """Send a request, and return the response if it is a success.

        Raises `UnreachableError` for what may pass (no answer, or a server error), and otherwise
        `RefusedError`. A service that is only busy is asked again, for up to `BUSY_PATIENCE_SECONDS`.

        With a `deadline` on the monotonic clock, it asks once and leaves any waiting to the caller. It gives
        up on a silent service `GRACE_SECONDS` after the deadline.
        """
        patience = _BusyPatience()
        if deadline is not None:
            left = min(max(deadline + GRACE_SECONDS - monotonic(), _SHORTEST_TIMEOUT_SECONDS), _READ_SECONDS)
            request["timeout"] = httpx.Timeout(left, connect=min(left, _CONNECT_SECONDS))
        try:
            response = self._http.request(method, path, **request)
            while deadline is None and patience.waits_after(response):
                response = self._http.request(method, path, **request)
        except httpx.HTTPError as error:
            raise self._unreachable(error) from None
        if not response.is_success:
            self._raise_problem(response)
        return response

    def get_lines(self, path: str, parameters: Mapping[str, Any]) -> Iterator[Document]:
        """Yield the JSON of each line of the answer to a GET, as it comes. It raises as `send` does."""
        try:
            with self._successful_stream(path, parameters) as response:
                # httpx's own `iter_lines` also splits at characters that JSON leaves unescaped.
                line = bytearray()
                for block in response.iter_bytes():
                    *ends, rest = block.split(b"\n")
                    for end in ends:
                        yield self._document(response, bytes(line + end))
                        line.clear()
                    line += rest
        except httpx.HTTPError as error:
            raise self._unreachable(error) from None

    @contextmanager
    def _successful_stream(self, path: str, parameters: Mapping[str, Any]) -> Iterator[httpx.Response]:
        patience = _BusyPatience()
        while True:
            with self.stream(path, params=parameters) as response:
                if response.is_success:
                    yield response
                    return
                response.read()
            if not patience.waits_after(response):
                self._raise_problem(response)

    def _unreachable(self, error: httpx.HTTPError) -> UnreachableError:
        return UnreachableError(
            f"{self.url} does not answer ({str(error) or type(error).__name__})."
            " Start `auxstage serve`, or check --url."
        )

    def _raise_problem(self, response: httpx.Response) -> NoReturn:
        status, has_body = response.status_code, response.request.method != "HEAD"
        problem: Document = self._document(response) if has_body else {"detail": f"HTTP {status}"}
        detail = problem.get("detail")
        if seconds := _pause_asked_for(response):
            busy = BusyError(detail)
            busy.retry_after = seconds
            raise busy
        # A lack of room does not pass by itself.
        if response.is_server_error and status != 507:
            raise UnreachableError(detail)
        raise RefusedError(status, str(detail), problem.get("granule"))

    def _document(self, response: httpx.Response, line: bytes | None = None) -> Document:
        with suppress(ValueError):
            if isinstance(document := parse_json(response.content if line is None else line), dict):
                return document
        raise UnreachableError(
            f"{self.url} answers, but not as auxstage does (HTTP {response.status_code}). Check --url."
        )


class _BusyPatience:
    """The time that one request waits for a service that is busy. Such a service has not begun it."""

    def __init__(self) -> None:
        self._waited = 0.0

    def waits_after(self, response: httpx.Response) -> bool:
        """If the response says that the service is busy, pause as it asks and return True, within limits."""
        seconds = _pause_asked_for(response)
        if not seconds or self._waited + seconds > BUSY_PATIENCE_SECONDS:
            return False
        if not self._waited:
            detail = parse_json(response.content).get("detail")
            log.warning("waiting: %s Trying for up to %.0f s.", detail, BUSY_PATIENCE_SECONDS)
        self._waited += seconds
        sleep(seconds)
        return True


def _pause_asked_for(response: httpx.Response) -> int:
    """Return the seconds after which a busy service wants to be asked again, or 0 if it is not busy."""
    with suppress(ValueError, KeyError, TypeError):
        if response.status_code == 503 and parse_json(response.content)["busy"]:
            return max(int(response.headers["retry-after"]), 1)
    return 0


def parse_json(content: bytes) -> Any:
    """Return the value of a JSON body, or raise `ValueError`."""
    return orjson.loads(content)
