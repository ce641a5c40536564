"""Make HTTP requests to one source. Its credentials belong to one origin, and no other ever sees them."""

import base64
import hashlib
import json
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from auxstage.errors import QueryError
from auxstage.pull.offers import CredentialsError, EntryError, MissingError, SourceError
from auxstage.pull.sources import PullSource, fill_in_date

_MAX_REDIRECTS = 10
_TIMEOUT_SECONDS = 60
# An answer that trickles must end some time.
_GRACE_SECONDS, _MIN_BYTES_PER_SECOND = 300, 10_000
_LONGEST_DOCUMENT = 64 << 20
_ATTEMPTS_AT_A_MISMATCH = 5

Origin = tuple[str, str, int | None]


def origin_of(url: httpx.URL | str) -> Origin:
    """Return a URL's scheme, host and port."""
    url = httpx.URL(url)
    return url.scheme, url.host, url.port


@cache
def ssl_context(ca_file: str | None) -> ssl.SSLContext:
    """Return a TLS context that trusts the certificates in `ca_file`, or else httpx's default ones."""
    return ssl.create_default_context(cafile=ca_file) if ca_file else httpx.create_ssl_context()


class SourceClient(ExitStack):
    """The HTTP client for one poll of a source. Leaving its context closes the connections."""

    def __init__(self, source: PullSource, largest_file: int) -> None:
        super().__init__()
        self._source, self._largest_file = source, largest_file
        self._home = origin_of(fill_in_date(source.address, datetime.now(UTC)))
        self._trusted = origin_of(source.login_url) if source.login_url else self._home
        self._clients: dict[Origin, httpx.Client] = {}
        self._access_token: str | None = None

    def text(self, url: str) -> str:
        """Return the body at a URL as text."""
        with self._get(url) as response:
            return _read_body(response).decode("utf-8-sig", "replace")

    def document(self, url: str) -> Any:
        """Return the body at a URL as parsed JSON."""
        return _parse_json(self.text(url))

    def download(self, url: str, to: Path, size: int | None, checksums: Mapping[str, str]) -> str:
        """Download a file, check its size and checksums, and return its SHA-256.

        `checksums` are by hashlib's names for the algorithms. A mismatch raises `EntryError`.
        """
        self.check_size(size or 0)
        digests = {name: hashlib.new(name, usedforsecurity=False) for name in {"sha256", *checksums}}
        with self._get(url) as response, to.open("wb") as file:
            if response.headers.get("content-type", "").startswith("text/html") and not checksums:
                raise EntryError("A web page came in its place. Check the credentials and the url.")
            self.check_size(int(response.headers.get("content-length", 0)))
            for block in _blocks(response):
                self.check_size(file.tell() + len(block))
                file.write(block)
                for digest in digests.values():
                    digest.update(block)
                if size is not None and file.tell() > size:
                    break
            faults = [] if size in (None, file.tell()) else [f"It does not have the listed {size:,} bytes"]
        faults += [
            f"Its {name.upper()} is {digests[name].hexdigest()}, not {value}"
            for name, value in checksums.items()
            if digests[name].hexdigest() != value
        ]
        if faults:
            raise EntryError(f"{faults[0]}. Tell its provider.", attempts=_ATTEMPTS_AT_A_MISMATCH)
        return digests["sha256"].hexdigest()

    def check_size(self, size: int) -> None:
        """Raise `EntryError` if a file of this size is larger than the service accepts."""
        if size > self._largest_file:
            cause = f"It is larger than the limit of {self._largest_file:,} bytes. Raise AUXSTAGE_MAX_UPLOAD."
            raise EntryError(cause, attempts=1)

    @contextmanager
    def _get(self, address: str) -> Iterator[httpx.Response]:
        """Open a response with status 200, following redirects and renewing a refused OAuth token once."""
        url, had_token = httpx.URL(address), bool(self._access_token)
        for _ in range(_MAX_REDIRECTS + 1):
            is_trusted = origin_of(url) == self._trusted
            headers = self._authorization() if is_trusted else {}
            with self._send("GET", url, headers=headers) as response:
                if response.has_redirect_location:
                    url = _redirect_target(url, response.headers["location"])
                elif response.status_code == 401 and is_trusted and had_token:
                    self._access_token, had_token = None, False
                elif response.status_code == 200:
                    yield response
                    return
                else:
                    raise _refusal(response, origin_of(url) in (self._home, self._trusted))
        raise EntryError(f"It is redirected more than {_MAX_REDIRECTS} times. Check the credentials.")

    @contextmanager
    def _send(self, method: str, url: httpx.URL, **request: Any) -> Iterator[httpx.Response]:
        """Send one request, and turn a network failure into a `SourceError` that quotes no secret."""
        try:
            client = self._client(origin_of(url))
            with closing(client.send(client.build_request(method, url, **request), stream=True)) as response:
                yield response
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            is_down = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            # Only these are sure to quote nothing that was sent.
            cause = f"{error or type(error).__name__}" if is_down else type(error).__name__
            kind = SourceError if is_down and origin_of(url) in (self._home, self._trusted) else EntryError
            raise kind(f"The request to {_host(url)} failed: {cause}.") from None

    def _client(self, origin: Origin) -> httpx.Client:
        """Return the client for an origin. Each has its own, so that cookies stay with their origin."""
        if origin not in self._clients:
            self._clients[origin] = self.enter_context(
                httpx.Client(
                    verify=ssl_context(self._source.ca_file),
                    trust_env=origin[1] not in ("localhost", "127.0.0.1", "::1"),
                    timeout=_TIMEOUT_SECONDS,
                    headers={"user-agent": "auxstage", "accept-encoding": "identity"},
                )
            )
        return self._clients[origin]

    def _authorization(self) -> dict[bytes, bytes]:
        """Return the `Authorization` header for the source's credentials, if it has any."""
        source = self._source
        try:
            if source.token_url:
                self._access_token = self._access_token or self._request_token(source.token_url)
            if token := self._access_token or (source.token and source.token.read()):
                return {b"authorization": f"Bearer {token}".encode()}
            return _basic(source.user, source.password.read()) if source.password else {}
        except (QueryError, EntryError) as error:
            raise SourceError(str(error)) from None

    def _request_token(self, token_url: str) -> str:
        """Get an OAuth 2 access token. A redirect is not followed, as the secrets are in the body."""
        source = self._source
        form = {
            "grant_type": "password" if source.password else "client_credentials",
            "username": source.user,
            "client_id": source.client_id,
            "scope": source.scope,
            **{key: secret.read() for key, secret in source.secrets.items()},
        }
        headers = {} if source.client_id else _basic(source.user, form["password"])
        given = {key: value for key, value in form.items() if value}
        with self._send("POST", httpx.URL(token_url), data=given, headers=headers) as response:
            if response.status_code != 200:
                cause = f"token_url answers HTTP {response.status_code}. Check it and the credentials."
                raise SourceError(cause, _retry_after(response))
            match _parse_json(_read_body(response)):
                case {"access_token": str(token)} if token and token.isprintable():
                    return token
        raise SourceError("token_url gives no access_token. Check it.")


def _basic(user: str | None, password: str | None) -> dict[bytes, bytes]:
    return {b"authorization": b"Basic " + base64.b64encode(f"{user}:{password}".encode())}


def _host(url: httpx.URL) -> str:
    return url.netloc.decode("ascii", "replace")


def _redirect_target(url: httpx.URL, location: str) -> httpx.URL:
    """Return the URL that a redirect leads to. It must be HTTPS, or keep the scheme that it had."""
    target = url.join(location)
    if target.scheme not in ("https", url.scheme) or (target.port or 0) > 65535:
        raise EntryError(f"{_host(url)} redirects to what is not an HTTPS address. Tell its provider.")
    return target


def _refusal(response: httpx.Response, is_own_host: bool) -> SourceError:
    """Return the error for a response that is neither a 200 nor a redirect."""
    status = response.status_code
    cause = f"{_host(response.url)} answers HTTP {status}."
    if status == 401 and is_own_host:
        return CredentialsError(f"{cause} Check the credentials.")
    if status == 401:
        return EntryError(
            f"{cause} Credentials do not follow a redirect: if it is to get them, set login_url."
        )
    if status == 400:
        # OData says there what is wrong with a filter.
        with suppress(SourceError, LookupError, TypeError):
            cause += f" It says: {_parse_json(_read_body(response))['error']['message']!a:.300}"
    kind = SourceError if status == 429 else MissingError if status in (404, 410) else EntryError
    return kind(cause, _retry_after(response))


def _retry_after(response: httpx.Response) -> float:
    """Return the seconds that `Retry-After` asks for, or 0 if it is absent or unreadable."""
    given = response.headers.get("retry-after", "").strip()
    try:
        return (
            float(given)
            if given.isdigit()
            else max(0, parsedate_to_datetime(given).timestamp() - time.time())
        )
    except (ValueError, OverflowError):
        return 0


def _blocks(response: httpx.Response) -> Iterator[bytes]:
    """Yield a response's body in blocks, and give up if it comes too slowly."""
    began = time.monotonic()
    for block in response.iter_bytes():
        if time.monotonic() - began > _GRACE_SECONDS + response.num_bytes_downloaded / _MIN_BYTES_PER_SECOND:
            raise EntryError(f"It comes at under {_MIN_BYTES_PER_SECOND:,} bytes a second.")
        yield block


def _read_body(response: httpx.Response) -> bytes:
    """Return a response's whole body, and give up if it is too long for a document."""
    content = bytearray()
    for block in _blocks(response):
        content += block
        if len(content) > _LONGEST_DOCUMENT:
            raise EntryError(f"The answer is longer than {_LONGEST_DOCUMENT:,} bytes. Check the address.")
    return bytes(content)


def _parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise EntryError("The answer is not JSON. Check the address and the credentials.") from None
