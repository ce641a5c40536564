"""Downloading one file from the service, the web or a disk, resuming from the bytes already there."""

import hashlib
import json
import os
import re
import ssl
import stat
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, suppress
from functools import cache, partial
from io import BufferedRandom
from pathlib import Path
from threading import Event
from urllib.parse import quote, unquote_to_bytes, urlsplit

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception

from auxstage.client.answers import File
from auxstage.client.errors import RefusedError, StagingError, UnreachableError, UsageError
from auxstage.client.http import Connection
from auxstage.client.patience import PATIENCE_SECONDS, retry_for

Opener = Callable[..., AbstractContextManager[httpx.Response]]

_TIMEOUT = httpx.Timeout(30, connect=10, pool=None)
# A host that has never answered is more likely mistyped than restarting.
_FIRST_CONTACT_SECONDS = 1.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 2.0


class _OutageError(Exception):
    """A failure that may pass, so the request is worth repeating."""


class _MissingError(StagingError):
    """The server answers 404 for the file."""


class _Part:
    """A partly downloaded file, with the checksum of what it holds so far."""

    def __init__(
        self, file: File, stream: BufferedRandom, report: Callable[[int], None], cancelled: Event
    ) -> None:
        self.file, self._stream, self._report, self._cancelled = file, stream, report, cancelled
        stream.seek(0)
        self.digest = hashlib.file_digest(stream, "sha256")
        self.size = stream.tell()
        self.validator: str | None = None
        self.is_resumed = self.size > 0
        """Whether the bytes come from several responses, which may be of different versions."""

    def append(self, block: bytes) -> None:
        if self._cancelled.is_set():
            raise CancelledError
        self._stream.write(block)
        self._stream.flush()
        self.digest.update(block)
        self.size += len(block)
        self._report(self.size)

    def clear(self) -> None:
        self._stream.truncate(0)
        self._stream.seek(0)
        self.digest, self.size, self.is_resumed = hashlib.sha256(), 0, False

    @property
    def is_too_long(self) -> bool:
        return self.file.size is not None and self.size > self.file.size

    @property
    def fault(self) -> str | None:
        """Return how the bytes differ from what the resolution names, or None if they match."""
        if self.is_too_long:
            return f"more than the {self.file.size} bytes"
        if self.file.size not in (None, self.size):
            return f"{self.size} bytes, not the {self.file.size}"
        if self.file.sha256 not in (None, self.digest.hexdigest()):
            return f"the SHA-256 {self.digest.hexdigest()}, not the {self.file.sha256}"
        return None


class _BackOff:
    """The pause and the time without progress of one download. Both restart whenever it gets further."""

    def __init__(self, part: _Part) -> None:
        self._part, self._furthest, self._since = part, part.size, time.monotonic()
        self.pause = 0.0

    def note_failure(self, _state: RetryCallState) -> None:
        """Double the pause, or start anew if the failed attempt got further than any before it."""
        if self._part.size > self._furthest:
            self._furthest, self._since, self.pause = self._part.size, time.monotonic(), 0.0
        self.pause = min(self.pause * 2 or _FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS)

    def seconds_without_progress(self) -> float:
        """Return the time since the start, or since the last attempt that got further."""
        return time.monotonic() - self._since


class Downloader:
    """A source of files' bytes that resumes downloads and waits out outages.

    Threads may share it. It connects to the service only when it needs one of the service's files.
    """

    def __init__(self, service: Callable[[], Connection], patience: float | None, known: str | None) -> None:
        """Set how long an outage is waited out.

        A `patience` that is given applies to every host. The default applies only to hosts that have
        answered, such as that of the URL `known`.
        """
        self._service, self._has_explicit_timeout = service, patience is not None
        self.patience = PATIENCE_SECONDS if patience is None else patience
        self._answered = {urlsplit(known).netloc} if known else set()
        self.cancelled = Event()

    def fetch(self, file: File, path: Path, report: Callable[[int], None]) -> str:
        """Complete the file at `path`, and return its SHA-256. Wrong bytes are not left in it."""
        with path.open("a+b") as stream:
            part = _Part(file, stream, report, self.cancelled)
            if file.sha256 is None or part.is_too_long:
                # Nothing would show that the start is of another version.
                part.clear()
            if file.sha256 is None or part.fault:
                self._complete(part)
            if part.fault and part.is_resumed:
                part.clear()
                self._complete(part)
            if fault := part.fault:
                part.clear()
                raise StagingError(
                    f"{file.name}: {_redact(file.url)} has {fault} that the resolution names."
                    " Restore the file there, or deliver or register it again and resolve anew."
                )
            os.fsync(stream.fileno())
            return part.digest.hexdigest()

    def _complete(self, part: _Part) -> None:
        """Append the missing bytes, from the disk, the service or the web as the URL says."""
        file = part.file
        try:
            url = urlsplit(file.url)
            if path := local_path(file.url):
                _copy(part, path)
            elif url.scheme not in ("http", "https"):
                raise ValueError("only file:///, http:// and https:// can be fetched")
            elif file.sha256 and re.search(f"/api/v1/files/{file.sha256}/[^/]+$", url.path):
                self._from_service(part)
            else:
                self._from_web(part)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects, ValueError) as error:
            if isinstance(error, UsageError):
                raise
            raise StagingError(
                f"{file.name}: {_redact(file.url)} is of no use ({error}). Register it with another URL."
            ) from None

    def _from_service(self, part: _Part) -> None:
        """Download from the service at its current address.

        The token never goes to the address in a resolution.
        """
        file = part.file
        service = retry_for(self._service, self.patience if self._has_explicit_timeout else 0)
        path = f"/files/{file.sha256}/{quote(file.name, safe='')}"
        try:
            self._download_with_retries(part, partial(service.stream, path), service.url, is_service=True)
        except _OutageError as error:
            raise UnreachableError(
                f"{file.name}: {service.url} does not send it ({error})."
                " Start `auxstage serve`, or check --url; the download will resume."
            ) from None
        except _MissingError as missing:
            if file.url.startswith(f"{service.url}/"):
                raise
            # It may be a registered file of a mirror that has the service's paths.
            try:
                self._from_web(part)
            except StagingError:
                raise missing from None

    def _from_web(self, part: _Part) -> None:
        url = part.file.url
        try:
            with httpx.Client(follow_redirects=True, verify=_certificates()) as web:
                self._download_with_retries(
                    part, partial(web.stream, "GET", url), _redact(url), is_service=False
                )
        except _OutageError as error:
            raise StagingError(
                f"{part.file.name}: {_redact(url)} does not send it ({error})."
                " Check that host, and stage again."
            ) from None

    def _download_with_retries(self, part: _Part, request: Opener, source: str, *, is_service: bool) -> None:
        """Request the missing bytes until they have come, or raise `_OutageError`.

        Each attempt that gets further than any before it restarts the time limit and the back-off.
        """
        host, back_off = urlsplit(source).netloc, _BackOff(part)

        def attempt() -> None:
            with request(headers=_headers(part), timeout=_TIMEOUT) as response:
                self._answered.add(host)
                _check_status(response, part.file, source, is_service)
                _receive(part, response)

        retrying = Retrying(
            retry=retry_if_exception(_may_pass),
            after=back_off.note_failure,
            wait=lambda state: back_off.pause,
            stop=lambda state: back_off.seconds_without_progress() >= self._patience_with(host),
            sleep=self._sleep_unless_cancelled,
            reraise=True,
        )
        try:
            retrying(attempt)
        except httpx.UnsupportedProtocol:
            raise
        except httpx.TransportError as error:
            raise _OutageError(str(error) or type(error).__name__) from None

    def _patience_with(self, host: str) -> float:
        if self._has_explicit_timeout or host in self._answered:
            return self.patience
        return _FIRST_CONTACT_SECONDS

    def _sleep_unless_cancelled(self, seconds: float) -> None:
        if self.cancelled.wait(seconds):
            raise CancelledError


def local_path(url: str) -> Path | None:
    """Return the path that a `file:` URL names on this machine, or None for any other URL."""
    match = re.match(r"file:(?://(?:localhost)?(?=/)|(?!//))([^?#]+)", url, re.IGNORECASE)
    return Path(os.fsdecode(unquote_to_bytes(match[1]))) if match else None


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, httpx.UnsupportedProtocol):
        return False
    return isinstance(error, httpx.TransportError | _OutageError)


@cache
def _certificates() -> ssl.SSLContext:
    """Return a shared TLS context: loading the certificates takes longer than fetching a small file."""
    return httpx.create_ssl_context()


def _headers(part: _Part) -> dict[str, str]:
    """Return the request headers, with a range only if a change of the file would be noticed."""
    headers = {"Accept-Encoding": "identity"}
    if part.size and (part.file.sha256 or part.validator):
        headers["Range"] = f"bytes={part.size}-"
        if part.validator:
            headers["If-Range"] = part.validator
    return headers


def _check_status(response: httpx.Response, file: File, source: str, is_service: bool) -> None:
    """Raise the error that the status calls for, unless it is that of a file or a range."""
    status = response.status_code
    if status in (200, 206, 416):
        return
    cause, remedy = f"HTTP {status} {response.reason_phrase}", "Check the URL that it was registered with."
    if response.is_server_error or status in (408, 429):
        raise _OutageError(cause)
    if is_service:
        remedy = "Check --url, or resolve anew."
        with suppress(ValueError, KeyError, TypeError):
            remedy = json.loads(response.read())["detail"]
        if status in (401, 403) and not response.history:
            raise RefusedError(status, remedy)
    kind = _MissingError if status == 404 else StagingError
    raise kind(f"{file.name}: {source} answers {cause}. {remedy}")


def _receive(part: _Part, response: httpx.Response) -> None:
    """Append the response's body to `part`, or replace its bytes if the server sends the whole file."""
    span = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("content-range", ""))
    if response.status_code == 200:
        part.clear()
        tag = response.headers.get("etag", "W/")
        part.validator = None if tag.startswith("W/") else tag
    elif response.status_code == 206 and span and int(span[1]) == part.size:
        part.is_resumed = True
    elif response.status_code == 416 and part.size and part.file.sha256:
        # There is no more, so the checksum decides.
        part.is_resumed = True
        return
    else:
        part.clear()
        raise _OutageError("it sends another range than the one asked for")
    for block in response.iter_raw():
        part.append(block)
        if part.is_too_long:
            return
    if span and span[2] != "*" and part.size < int(span[2]):
        raise _OutageError("it sends only a part")


def _copy(part: _Part, path: Path) -> None:
    for block in _blocks(part.file, path, part.size):
        part.append(block)
        if part.is_too_long:
            return


def _blocks(file: File, path: Path, offset: int) -> Iterator[bytes]:
    """Yield a local file's bytes from `offset` on.

    It is a generator so that the caller's failure to write is not taken for a failure to read.
    """
    try:
        # A pipe or a device might never end.
        if not stat.S_ISREG(path.stat().st_mode):
            raise OSError(0, "it is not a plain file")
        with path.open("rb") as source:
            source.seek(offset)
            yield from iter(partial(source.read, 1 << 20), b"")
    except OSError as error:
        raise StagingError(
            f"{file.name}: {path} cannot be read ({error.strerror})."
            " Mount it on this machine, or register the product with another URL."
        ) from None


def _redact(url: str) -> str:
    """Return the URL without its password or signature."""
    return re.sub(r"(?<=//)[^/]*@|\?.*", "", url)
