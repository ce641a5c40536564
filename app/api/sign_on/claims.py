"""Read a person's name and role from claims that have been verified. Cookie and bearer both come here."""

import re
from collections.abc import Mapping
from typing import Any

from auxstage.api.sign_on.errors import NoRoleError, SignOnError
from auxstage.catalog import people
from auxstage.catalog.people import Person
from auxstage.catalog.tokens import Role
from auxstage.settings import Settings

Claims = Mapping[str, Any]

_EVERYBODY = "*"
_JWT = re.compile(rb"[\w-]+\.[\w-]+\.[\w-]*")
_LONGEST_IDENTIFIER = 255


def is_jwt(secret: bytes) -> bool:
    """Return whether a secret has the form of a JWT, which no token of the catalog has."""
    return b"." in secret and _JWT.fullmatch(secret) is not None


def claim_at(claims: Claims, path: str) -> Any:
    """Return the claim at a path such as `realm_access.roles`, or None. A claim's own name may have dots."""
    if path in claims:
        return claims[path]
    for name, inner in claims.items():
        is_on_path = isinstance(inner, dict) and path.startswith(f"{name}.")
        if is_on_path and (found := claim_at(inner, path[len(name) + 1 :])) is not None:
            return found
    return None


def lacking(settings: Settings, *sources: Claims) -> bool:
    """Return whether any claim that makes a person is in none of the sources."""
    paths = (settings.oidc_id_claim, settings.oidc_name_claim, settings.oidc_roles_claim)
    return any(_first(sources, path) is None for path in paths)


def person_of(settings: Settings, *sources: Claims) -> Person:
    """Return the person whom claims describe. Each claim is taken from the first source that has it.

    Raise `SignOnError` if they cannot be named, and `NoRoleError` if they have no role.
    """
    name, given = _name(settings, sources), _first(sources, settings.oidc_roles_claim)
    listed = given if isinstance(given, list | dict) else [given]
    values = {_EVERYBODY, *(value for value in listed if isinstance(value, str))}
    for role in reversed(Role):
        if values.intersection(settings.oidc_roles.get(role, ())):
            return Person(name, role)
    found = "sent no claim" if given is None else "gave nothing that grants one in the claim"
    raise NoRoleError(
        f"{name} has no role in this service. The identity provider {found} `{settings.oidc_roles_claim}`."
        " Ask its administrator for a role, and then sign in again."
    )


def is_access_token(header: Claims, claims: Claims, client_id: str | None) -> bool:
    """Return whether a JWT is meant for calling an API. ID tokens and logout tokens have the same signer.

    RFC 9068 marks an access token in its header, Keycloak by the claim `typ`, and others by the claim `scp`.
    An unmarked one counts only if nothing in it fits a token that was meant for the console.
    """
    if str(header.get("typ")).lower().removeprefix("application/") == "at+jwt":
        return True
    if "typ" in claims:
        return bool(claims["typ"] == "Bearer")
    if claims.keys() & {"nonce", "at_hash", "c_hash", "events"} or claims.get("token_use") == "id":
        return False
    audiences = claims["aud"] if isinstance(claims["aud"], list) else [claims["aud"]]
    return "scp" in claims or client_id not in audiences


def _name(settings: Settings, sources: tuple[Claims, ...]) -> str:
    identifier, label = _first(sources, settings.oidc_id_claim), _first(sources, settings.oidc_name_claim)
    if not isinstance(identifier, str) or not identifier.isprintable():
        raise _unnamed(settings.oidc_id_claim)
    if len(identifier) > _LONGEST_IDENTIFIER:
        raise SignOnError(
            f"The claim `{settings.oidc_id_claim}` has more than {_LONGEST_IDENTIFIER} characters. Ask the"
            " identity provider's administrator for a shorter one."
        )
    # A program that asks for a token of its own is its subject, and has no other name.
    if label is None and sources[0]["sub"] == sources[0].get("client_id"):
        label = sources[0]["sub"]
    # Doing without would give one person two names, if only some of their tokens have the claim.
    if not isinstance(label, str):
        raise _unnamed(settings.oidc_name_claim)
    return people.name_of(label, identifier)


def _unnamed(path: str) -> SignOnError:
    return SignOnError(
        f"The identity provider sent no text in the claim `{path}`, which the audit trail needs. Ask its"
        " administrator to add that claim to ID tokens and access tokens."
    )


def _first(sources: tuple[Claims, ...], path: str) -> Any:
    return next((found for claims in sources if (found := claim_at(claims, path)) not in (None, "")), None)
