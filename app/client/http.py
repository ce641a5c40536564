"""Calls to the REST API."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from types import TracebackType
from typing import Any, NoReturn, Self, cast

import httpx
import orjson

from auxstage.client.errors import RefusedError, UnreachableError

__all__ = ["Connection", "Document", "RefusedError", "UnreachableError"]

Document = dict[str, Any]


class Connection:
    """An HTTP connection to one service's REST API, which raises the client's errors."""

    def __init__(self, url: str, token: str | None, *, use_proxy: bool = True) -> None:
        self.url = url.rstrip("/")
        self._http = httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers={b"Authorization": f"Bearer {token}".encode()} if token else {},
            # Comparing two large tables can take the service minutes.
            timeout=httpx.Timeout(30, connect=10, read=1000),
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

    def send(self, method: str, path: str, **request: Any) -> httpx.Response:
        """Send a request, and return the response if it is a success.

        Raises `UnreachableError` for what may pass (no answer, or a server error), and otherwise
        `RefusedError`.
        """
        try:
            response = self._http.request(method, path, **request)
        except httpx.HTTPError as error:
            raise self._unreachable(error) from None
        if not response.is_success:
            self._raise_problem(response)
        return response

    def get_lines(self, path: str, parameters: Mapping[str, Any]) -> Iterator[Document]:
        """Yield the JSON of each line of the answer to a GET, as it comes. It raises as `send` does."""
        try:
            with self.stream(path, params=parameters) as response:
                if not response.is_success:
                    response.read()
                    self._raise_problem(response)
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

    def _unreachable(self, error: httpx.HTTPError) -> UnreachableError:
        return UnreachableError(
            f"{self.url} does not answer ({str(error) or type(error).__name__})."
            " Start `auxstage serve`, or check --url."
        )

    def _raise_problem(self, response: httpx.Response) -> NoReturn:
        status, has_body = response.status_code, response.request.method != "HEAD"
        problem: Document = self._document(response) if has_body else {"detail": f"HTTP {status}"}
        detail = problem.get("detail")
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


def parse_json(content: bytes) -> Any:
    """Return the value of a JSON body, or raise `ValueError`."""
    return orjson.loads(content)
