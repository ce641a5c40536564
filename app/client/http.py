"""Calls to the REST API."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self, cast

import httpx

Document = dict[str, Any]


class UnreachableError(Exception):
    """The service does not answer, or cannot work now."""


class RefusedError(Exception):
    """The service refused the request. The message is its explanation."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


class Connection:
    def __init__(self, url: str, token: str | None, *, use_proxy: bool = True) -> None:
        self.url = url.rstrip("/")
        self._http = httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers={b"Authorization": f"Bearer {token}".encode()} if token else {},
            # Making a large upload durable can take the service minutes.
            timeout=httpx.Timeout(600, connect=10),
            trust_env=use_proxy,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._http.close()

    def get(self, path: str, parameters: Mapping[str, str | None] | None = None) -> Document:
        given = {name: value for name, value in (parameters or {}).items() if value is not None}
        return self._call("GET", path, params=given)

    def deliver(self, path: Path, progress: Callable[[int, int], None] = lambda sent, size: None) -> Document:
        """Upload a file. Returns its delivery, which is durable but may not have ended."""
        with path.open("rb") as file:
            size = path.stat().st_size

            def blocks() -> Iterator[bytes]:
                sent = 0
                while block := file.read(1 << 20):
                    yield block
                    sent += len(block)
                    progress(sent, size)

            name = path.name.encode(errors="backslashreplace").decode()
            headers = {"Content-Length": str(size)} if path.is_file() else {}
            return self._call(
                "POST", "/deliveries", params={"filename": name}, content=blocks(), headers=headers
            )

    def _call(self, method: str, path: str, **request: Any) -> Document:
        try:
            response = self._http.request(method, path, **request)
        except httpx.HTTPError as error:
            raise UnreachableError(
                f"{self.url} does not answer ({str(error) or type(error).__name__})."
                " Start `auxstage serve`, or check --url."
            ) from None
        try:
            document = cast(Document, response.json())
            detail = None if response.is_success else str(document["detail"])
        except (ValueError, KeyError, TypeError):
            raise UnreachableError(
                f"{self.url} answers, but not as auxstage does (HTTP {response.status_code}). Check --url."
            ) from None
        if detail is None:
            return document
        raise (
            UnreachableError(detail)
            if response.is_server_error
            else RefusedError(response.status_code, detail)
        )
