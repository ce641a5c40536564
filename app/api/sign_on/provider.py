"""The identity provider: its bearer tokens, the code flow of the console, and its word on a sign-out."""

import json
import logging
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.claims import ClaimsOption, JWTClaims
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri, prepare_token_request
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jws
from joserfc.errors import BadSignatureError, ClaimError, ExpiredTokenError, InvalidKeyIdError, JoseError

from auxstage.api.sign_on.claims import Claims, is_access_token, lacking, person_of
from auxstage.api.sign_on.discovery import Discovery
from auxstage.api.sign_on.errors import SignOnError
from auxstage.catalog.people import Person
from auxstage.settings import Settings

log = logging.getLogger(__name__)

# Only those with a public key. With `none` or HMAC, anybody who knows the key set could sign.
_ALGORITHMS = (
    *(f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)),
    *("EdDSA", "Ed25519"),
)
_LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"
_FORM = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}


class _Registry(jws.JWSRegistry):
    # Some providers put a certificate into the header.
    max_header_length = 8 << 10


_REGISTRY = _Registry(algorithms=_ALGORITHMS, strict_check_header=False)


class Attempt(NamedTuple):
    """The values that tie the start of one sign-in to its end."""

    state: str
    nonce: str
    code_verifier: str
    redirect_uri: str


class IdentityProvider:
    """The OpenID Connect provider of the settings. Making one asks it nothing.

    Each method raises `SignOnError`, which is a `ProviderDownError` if there can be no verdict.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._discovery = settings, Discovery(settings)
        self._client_id = settings.oidc_client_id or ""

    async def bearer_of(self, token: bytes) -> Person:
        """Return the person whom an access token is for. With a known key, that waits for nothing."""
        claims = await self._verified(token, self._settings.oidc_audience or self._client_id)
        if not is_access_token(claims.header, claims, self._client_id):
            raise SignOnError(
                "The token is an ID token, or is not marked as an access token. Send one that is."
            )
        # Such a token may be used only with proof of a key, which we do not check.
        if "cnf" in claims:
            raise SignOnError("The token is bound to a key. Ask the identity provider for a bearer token.")
        return person_of(self._settings, claims)

    async def authorization_url(self, attempt: Attempt, must_ask: bool) -> str:
        """Return where a browser signs in. With `must_ask`, the provider's own session does not count."""
        # Asking first spares the browser an error page of its own, which would not offer the token form.
        metadata = (await self._discovery.published(since=time.monotonic() - 1)).metadata
        return prepare_grant_uri(
            metadata["authorization_endpoint"],
            self._client_id,
            "code",
            attempt.redirect_uri,
            ["openid", *(scope for scope in self._settings.oidc_scopes.split() if scope != "openid")],
            attempt.state,
            nonce=attempt.nonce,
            code_challenge=create_s256_code_challenge(attempt.code_verifier),
            code_challenge_method="S256",
            prompt="login" if must_ask else None,
        )

    async def redeem(self, attempt: Attempt, answer: Mapping[str, str]) -> list[Claims]:
        """Return the claims that the answer to an attempt leads to, those of the ID token first."""
        if answer.get("iss", self._settings.oidc_issuer) != self._settings.oidc_issuer:
            raise SignOnError("The answer is from another identity provider. Sign in again.")
        if "code" not in answer:
            raise SignOnError(
                f"The identity provider did not sign you in ({_error_code(answer)}). Try again, or ask its"
                " administrator."
            )
        granted = await self._exchange(attempt, answer["code"])
        access_token = str(granted.get("access_token", ""))
        expected = {"nonce": attempt.nonce, "client_id": self._client_id, "access_token": access_token}
        identity = await self._verified(granted["id_token"].encode(), self._client_id, CodeIDToken, expected)
        sources: list[Claims] = [identity]
        # Providers differ in where they put roles and names.
        for read in (self._access_claims, self._user_info):
            if lacking(self._settings, *sources) and (more := await read(access_token)):
                sources += [more] if more.get("sub") == identity["sub"] else []
        return sources

    async def signed_out(self, logout_token: bytes) -> str:
        """Return the subject of a back-channel logout token."""
        claims = await self._verified(logout_token, self._client_id)
        events = claims.get("events")
        if not isinstance(events, dict) or _LOGOUT_EVENT not in events or "nonce" in claims:
            raise SignOnError("The token is not a logout token. Send one as OpenID Connect specifies it.")
        return str(claims["sub"])

    async def _exchange(self, attempt: Attempt, code: str) -> dict[str, Any]:
        """Return the tokens that a code is good for."""
        metadata, secret = (await self._discovery.published()).metadata, self._settings.oidc_client_secret
        offered = metadata.get("token_endpoint_auth_methods_supported") or ["client_secret_basic"]
        method = "client_secret_basic" if "client_secret_basic" in offered else "client_secret_post"
        client = ClientAuth(
            self._client_id, secret and secret.get_secret_value(), method if secret else "none"
        )
        form = prepare_token_request(
            "authorization_code", "", attempt.redirect_uri, code=code, code_verifier=attempt.code_verifier
        )
        url, headers, form = client.prepare("POST", metadata["token_endpoint"], dict(_FORM), form)
        status, granted = await self._discovery.ask("POST", url, headers=headers, content=form)
        if status == 200 and isinstance(granted.get("id_token"), str):
            return granted
        error = "no ID token" if status == 200 else _error_code(granted)
        log.warning("the identity provider did not redeem a code: %s, status %d", error, status)
        remedy = "Sign in again" if error == "invalid_grant" else "Have the client's id and secret checked"
        raise SignOnError(f"The identity provider did not confirm the sign-in ({error}). {remedy}.")

    async def _access_claims(self, access_token: str) -> Claims:
        """Return the claims of an access token that came with an ID token, or none if we cannot read it."""
        # It may be opaque, or signed for another API with a key that is not published.
        with suppress(SignOnError):
            return await self._verified(access_token.encode(), audience=None)
        return {}

    async def _user_info(self, access_token: str) -> Claims:
        if not (url := (await self._discovery.published()).metadata.get("userinfo_endpoint")):
            return {}
        status, claims = await self._discovery.ask(
            "GET", url, headers={"Authorization": f"Bearer {access_token}".encode()}
        )
        return claims if status == 200 else {}

    async def _verified(
        self,
        token: bytes,
        audience: str | None,
        kind: type[JWTClaims] = JWTClaims,
        expected: dict[str, Any] | None = None,
    ) -> JWTClaims:
        """Return the claims of a JWT that the provider has signed for an audience, and that is current."""
        options: dict[str, ClaimsOption] = {
            "iss": {"essential": True, "value": self._settings.oidc_issuer or ""},
            "sub": {"essential": True},
            "exp": {"essential": True},
            "aud": {"essential": True, "value": audience} if audience else {},
        }
        with self._worded(audience):
            signed = jws.extract_compact(token, registry=_REGISTRY)
            _REGISTRY.get_alg(signed.headers()["alg"])
            # The claims come first: what they refuse needs no keys, so it is refused in an outage too.
            claims = kind(json.loads(signed.payload), signed.headers(), options, expected)
            claims.validate(leeway=round(self._settings.oidc_leeway.total_seconds()))
            await self._check_signature(signed)
        return claims

    async def _check_signature(self, signed: jws.CompactSignature) -> None:
        """Raise `JoseError` unless a key fits. Only a fresh fetch can say that a key is unknown."""
        arrived_at, published = time.monotonic(), await self._discovery.published()
        while True:
            with suppress(InvalidKeyIdError):
                if jws.validate_compact(signed, published.keys, registry=_REGISTRY):
                    return
                if "kid" in signed.headers():
                    raise BadSignatureError
            if published.asked_at >= arrived_at:
                raise InvalidKeyIdError
            published = await self._discovery.published(since=published.asked_at)

    @contextmanager
    def _worded(self, audience: str | None) -> Iterator[None]:
        """Turn what a bad token raises into a `SignOnError`."""
        wanted = {
            "iss": f"The token is from another issuer. Get one from {self._settings.oidc_issuer}.",
            "aud": f"The token is for another audience. Ask the identity provider for one for {audience}.",
            **dict.fromkeys(("nbf", "iat"), "The token is not valid yet. Have the clocks checked."),
        }
        try:
            yield
        except ExpiredTokenError:
            raise SignOnError("The token has expired. Get a new one from the identity provider.") from None
        except ClaimError as error:
            other = f"The token's claim `{error.claim}` is missing or wrong. Get a new token."
            raise SignOnError(wanted.get(error.claim, other)) from None
        # The libraries raise the built-in errors too, for JSON of the wrong shape.
        except (JoseError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
            raise SignOnError(
                "The token is damaged, or is not signed with a key that the identity provider publishes."
                " Get a new one."
            ) from None


def _error_code(answer: Mapping[str, Any]) -> str:
    """Return the code of an OAuth error. Its description is left out, because it may quote the request."""
    code = answer.get("error")
    return code if isinstance(code, str) and re.fullmatch(r"[a-z_]{1,40}", code) else "no reason given"
