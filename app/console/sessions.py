"""Session cookies, sign-in tickets and attempts to sign on. All are signed, and none holds a token."""

import hashlib
import json
import secrets
import time
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import NamedTuple

from itsdangerous import BadSignature, Signer

from auxstage.api.access import Session
from auxstage.catalog import leases, tokens
from auxstage.catalog.database import Catalog
from auxstage.catalog.people import Person
from auxstage.catalog.tokens import Role
from auxstage.settings import Settings

SESSION_SECONDS = 7 * 24 * 3600
TICKET_SECONDS = 30 * 60
ATTEMPT_SECONDS = 15 * 60

_PROCESS_SECRET = secrets.token_hex()


class _Payload(NamedTuple):
    """What a cookie or a ticket says.

    It carries its own time, because `TimestampSigner` takes no clock, and would refuse a new cookie from a
    process of the cluster whose clock is ahead.
    """

    issued: float
    nonce: str
    name: str
    """The name of a session's token, a person as JSON, or where an attempt leads. A ticket has none."""


def _signer(secret: str, purpose: str) -> Signer:
    """Return a signer whose key is of use for one purpose only."""
    return Signer(secret, salt=purpose, key_derivation="hmac", digest_method=hashlib.sha256)


def _sign(signer: Signer, now: float, name: str = "") -> str:
    return signer.sign(f"{int(now * 1000):x}.{secrets.token_hex(6)}.{name.encode().hex()}").decode()


def _unsign(signer: Signer, signed: str) -> _Payload | None:
    try:
        issued, nonce, name = signer.unsign(signed).decode().split(".")
    except BadSignature:
        return None
    return _Payload(int(issued, 16) / 1000, nonce, bytes.fromhex(name).decode())


def new_ticket(local_token: str, now: float | None = None) -> str:
    """Return a ticket that signs in once, within `TICKET_SECONDS`, with the data folder's token."""
    return _sign(_signer(local_token, "ticket"), now or time.time())


class Sessions:
    """Begins, checks and ends the console's sessions, and redeems tickets.

    It keeps nothing in memory: the catalog lists the ended sessions and the used tickets. So sessions outlast
    a restart. All end when a secret in `operators` is changed, and those of people also when `settings` would
    make something else of the identity provider's claims.
    """

    def __init__(
        self,
        catalog: Catalog,
        operators: Mapping[str, str],
        clock: Callable[[], float] = time.time,
        settings: Settings | None = None,
    ) -> None:
        self._secret = _session_secret(catalog, operators)
        self._cookie_signer = _signer(self._secret, "session")
        self._ticket_signer = _signer(operators.get(tokens.LOCAL) or _PROCESS_SECRET, "ticket")
        self._catalog, self._clock = catalog, clock
        # Browsers keep cookies by host, whatever the port, so each service needs a name of its own.
        self.cookie_name = f"auxstage-{self._derive('cookie name')[:8]}"
        self.signed_out_cookie_name = f"{self.cookie_name}-signed-out"
        self.has_people = bool(settings and settings.oidc_issuer)
        self.person_seconds = round(settings.oidc_session.total_seconds()) if settings else 0
        self._person_signer = _signer(self._secret, f"person {_terms_of_sign_on(settings)}")
        self._attempt_signer = _signer(self._secret, "attempt")

    def begin(self, name: str) -> str:
        """Return the cookie's value for a new session of the token with this name."""
        return _sign(self._cookie_signer, self._clock(), name)

    def begin_for(self, person: Person, subject: str) -> str:
        """Return the cookie's value for a new session of a person, and end theirs that have another role."""
        self.end_for(subject, but_for=person.role)
        said = json.dumps([person.name, person.role, _endings_of(subject)], ensure_ascii=False)
        return _sign(self._person_signer, self._clock(), said)

    def find(self, cookie: str) -> Session | None:
        """Return a cookie's session, or None if the cookie is forged, too old or signed out."""
        if payload := self._verify(self._cookie_signer, cookie, SESSION_SECONDS):
            return Session(payload.name, self._derive(f"csrf {payload.nonce}"))
        payload = self._verify(self._person_signer, cookie, self.person_seconds)
        if payload and (person := self._person_of(payload)):
            return Session(person.name, self._derive(f"csrf {payload.nonce}"), person)
        return None

    def end(self, cookie: str) -> None:
        """End a cookie's session for good, in every process of the deployment."""
        for signer in (self._cookie_signer, self._person_signer):
            if payload := self._verify(signer, cookie, SESSION_SECONDS):
                self._mark_used(payload)

    def end_for(self, subject: str, but_for: Role | None = None) -> None:
        """End the sessions that the identity provider's subject has now, except those of one role."""
        name, ending = _endings_of(subject) + secrets.token_hex(8), json.dumps([self._clock(), but_for])
        with self._catalog.write_unversioned() as tx:
            leases.take(tx, name, ending, timedelta(seconds=self.person_seconds))

    def begin_attempt(self, target: str) -> tuple[str, str]:
        """Return the state of a new attempt to sign on, and a cookie's value that ties it to one browser."""
        state = secrets.token_hex(16)
        return state, _sign(self._attempt_signer, self._clock(), f"{state} {target}")

    def target_of_attempt(self, state: str, cookie: str) -> str | None:
        """Return where an attempt leads, or None unless the cookie is of that attempt and is recent."""
        payload = _unsign(self._attempt_signer, cookie)
        if not payload or abs(self._clock() - payload.issued) >= ATTEMPT_SECONDS:
            return None
        own_state, _, target = payload.name.partition(" ")
        return target if own_state == state else None

    def secret_of_attempt(self, state: str, use: str) -> str:
        """Return a secret that any process of the deployment can work out again from an attempt's state."""
        return _signer(self._secret, f"{use} of attempt {state}").derive_key().hex()

    def redeem(self, ticket: str) -> bool:
        """Use up a ticket, and return whether it was valid."""
        payload = self._verify(self._ticket_signer, ticket, TICKET_SECONDS)
        return payload is not None and self._mark_used(payload)

    def _person_of(self, payload: _Payload) -> Person | None:
        """Return a session's person, or None if `end_for` has ended it."""
        name, role, endings_name = json.loads(payload.name)
        with self._catalog.read() as tx:
            endings = map(json.loads, leases.holders(tx, endings_name))
        is_ended = any(payload.issued <= at and role != spared for at, spared in endings)
        return None if is_ended else Person(name, Role(role))

    def _derive(self, purpose: str) -> str:
        """Return hex digits that only this deployment can work out, and that reveal no signing key."""
        return _signer(self._secret, purpose).derive_key().hex()[:32]

    def _verify(self, signer: Signer, signed: str, lifetime_seconds: int) -> _Payload | None:
        """Return the payload if its signature is right, and it is neither too old nor used up."""
        payload = _unsign(signer, signed)
        # One that was issued while the clock was far ahead must not last until then.
        if not payload or abs(self._clock() - payload.issued) >= lifetime_seconds:
            return None
        with self._catalog.read() as tx:
            return None if leases.is_held(tx, _lease_name(payload)) else payload

    def _mark_used(self, payload: _Payload) -> bool:
        """Record that a cookie or ticket is used up. Return False if it was already."""
        with self._catalog.write_unversioned() as tx:
            length = timedelta(seconds=SESSION_SECONDS + max(0, payload.issued - tx.at.timestamp()))
            return leases.take(tx, _lease_name(payload), secrets.token_hex(8), length)


def _session_secret(catalog: Catalog, operators: Mapping[str, str]) -> str:
    """Return the secret that cookies are signed with."""
    # Each process of a cluster has a token file of its own, so only AUXSTAGE_TOKEN is common to all.
    if catalog.is_shared and operators.get(tokens.ENVIRONMENT):
        return operators[tokens.ENVIRONMENT]
    if any(operators.values()):
        return str(sorted(operators.items()))
    # Without any operator's secret, anyone could work the key out. Sessions then end with the process.
    return _PROCESS_SECRET


def _terms_of_sign_on(settings: Settings | None) -> str:
    """Return the settings that a person's session rests on, as text."""
    if settings is None:
        return ""
    claims = (settings.oidc_id_claim, settings.oidc_name_claim, settings.oidc_roles_claim)
    roles = [sorted(settings.oidc_roles.get(role, ())) for role in Role]
    seconds = settings.oidc_session.total_seconds()
    return json.dumps([settings.oidc_issuer, settings.oidc_client_id, claims, roles, seconds])


def _endings_of(subject: str) -> str:
    """Return how the names of the leases begin that end a subject's sessions."""
    return f"ended {hashlib.sha256(subject.encode(errors='backslashreplace')).hexdigest()[:32]} "


def _lease_name(payload: _Payload) -> str:
    return f"spent {payload.nonce}"
