"""Ask the identity provider over HTTP, and keep its endpoints and keys."""

import asyncio
import contextvars
import json
import logging
import math
import ssl
import time
from contextlib import suppress
from typing import Any, NamedTuple

import httpx
from joserfc.errors import JoseError
from joserfc.jwk import KeySet, import_key

from auxstage.api.sign_on.errors import ProviderDownError
from auxstage.pull.source_client import ssl_context
from auxstage.settings import Settings, is_private_channel

log = logging.getLogger(__name__)

_LEAST_SECONDS_BETWEEN_FETCHES = 1.0
_LARGEST_ANSWER = 1 << 20
_NEEDED_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")


class Published(NamedTuple):
    """What the provider says of itself."""

    metadata: dict[str, Any]
    keys: KeySet
    asked_at: float
    """When the fetch began, by `time.monotonic`."""


class Discovery:
    """Fetches what the provider publishes: at its first use, at intervals from then on, and on demand.

    All callers share one fetch, and fetches are a second apart. No fetch takes a thread.
    """

    def __init__(self, settings: Settings) -> None:
        self._issuer = settings.oidc_issuer or ""
        self._every = settings.oidc_keys_every.total_seconds()
        self._time_limit = settings.oidc_time_limit.total_seconds()
        self._certificates = ssl_context(settings.oidc_ca_file)
        self._published: Published | None = None
        self._tried_at = -math.inf
        self._failure: str | None = None
        self._fetching: asyncio.Task[str | None] | None = None
        self._renewing: asyncio.Task[None] | None = None

    async def published(self, since: float = -math.inf) -> Published:
        """Return what is kept, or wait for a fetch unless that began after `since`, by `time.monotonic`.

        Raise `ProviderDownError` if the fetch fails. What was kept then stays.
        """
        while self._published is None or self._published.asked_at <= since:
            if self._renewing is None or self._renewing.done():
                self._renewing = asyncio.create_task(self._renew(), context=contextvars.Context())
            if self._fetching is None or self._fetching.done():
                self._fetching = asyncio.create_task(self._try_to_fetch(), context=contextvars.Context())
            # A caller that leaves must not cancel what others wait for.
            if failure := await asyncio.shield(self._fetching):
                raise ProviderDownError(failure)
        return self._published

    async def ask(self, method: str, url: str, **request: Any) -> tuple[int, dict[str, Any]]:
        """Return the status of a request, and its JSON object or an empty one.

        Raise `ProviderDownError` if no answer comes in time, or if it says that the provider is in trouble.
        """
        body = bytearray()
        try:
            async with (
                asyncio.timeout(self._time_limit),
                httpx.AsyncClient(verify=self._certificates, timeout=None) as client,
                client.stream(method, url, **request) as response,
            ):
                async for chunk in response.aiter_bytes():
                    body += chunk
                    if len(body) > _LARGEST_ANSWER:
                        raise ProviderDownError("its answer is larger than 1 MiB")
        except TimeoutError:
            raise ProviderDownError(f"it gave no answer within {self._time_limit:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise ProviderDownError(_cause_of(error)) from None
        if response.status_code >= 500 or response.status_code == 429:
            raise ProviderDownError(f"it answers with the status {response.status_code}")
        with suppress(ValueError):
            if isinstance(document := json.loads(body), dict):
                return response.status_code, document
        return response.status_code, {}

    async def _renew(self) -> None:
        """Fetch again at intervals, so that a key which the provider has withdrawn stops counting."""
        while True:
            await asyncio.sleep(self._every)
            with suppress(ProviderDownError):
                await self.published(since=time.monotonic())

    async def _try_to_fetch(self) -> str | None:
        """Fetch and keep the endpoints and keys. Return the cause if that fails, and log it once."""
        await asyncio.sleep(max(0, self._tried_at + _LEAST_SECONDS_BETWEEN_FETCHES - time.monotonic()))
        self._tried_at, failure = time.monotonic(), None
        try:
            metadata = await self._metadata()
            self._published = Published(metadata, await self._keys(metadata["jwks_uri"]), self._tried_at)
        except ProviderDownError as error:
            failure = error.cause
        if failure and failure != self._failure:
            log.warning("the identity provider %s cannot be asked: %s", self._issuer, failure)
        elif self._failure and not failure:
            log.info("the identity provider %s answers again", self._issuer)
        self._failure = failure
        return failure

    async def _metadata(self) -> dict[str, Any]:
        status, metadata = await self.ask(
            "GET", f"{self._issuer.rstrip('/')}/.well-known/openid-configuration"
        )
        if status != 200 or "issuer" not in metadata:
            raise ProviderDownError(
                f"it has no /.well-known/openid-configuration under the issuer that is set (status {status})"
            )
        if metadata["issuer"] != self._issuer:
            raise ProviderDownError(
                f"it calls itself {str(metadata['issuer'])[:200]!r}, but the setting is {self._issuer!r}"
            )
        for name in (*_NEEDED_ENDPOINTS, *(metadata.keys() & {"userinfo_endpoint"})):
            if not is_private_channel(str(metadata.get(name))):
                raise ProviderDownError(f"its {name} is missing, or is not an https address")
        return metadata

    async def _keys(self, url: str) -> KeySet:
        status, document = await self.ask("GET", url)
        if status != 200 or not isinstance(listed := document.get("keys"), list):
            raise ProviderDownError(f"its jwks_uri gives no keys (status {status})")
        keys = []
        for key in listed:
            # One key of a kind that we cannot read must not cost us the others.
            with suppress(JoseError, ValueError, TypeError, KeyError):
                keys.append(import_key(key))
        return KeySet(keys)


def _cause_of(error: BaseException) -> str:
    """Word a failed request without its own message, which may quote a header."""
    link: BaseException | None = error
    while link:
        if isinstance(link, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({link.verify_message})"
        link = link.__cause__ or link.__context__
    return "it cannot be reached" if isinstance(error, httpx.ConnectError) else "its answer broke off"
