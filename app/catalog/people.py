"""The people whom an identity provider vouches for, and their names in the audit trail.

A person's name is `LABEL <ID>`: what people call them, and the provider's identifier for them. No token's
name has a `<`, and no two people share an identifier.
"""

from dataclasses import dataclass

from auxstage.catalog.tokens import Token

_LONGEST_LABEL = 64


@dataclass(frozen=True)
class Person(Token):
    """A caller whom the identity provider vouches for. The catalog's tokens do not list them."""


def name_of(label: str, identifier: str) -> str:
    """Return a person's name. People may choose their label, so it cannot hold an identifier's brackets."""
    plain = "".join(c if c.isprintable() and c not in "<>" else " " for c in label)
    return f"{' '.join(plain.split())[:_LONGEST_LABEL].rstrip()} <{identifier}>".lstrip()


def is_person(name: str) -> bool:
    """Return whether a name in the audit trail is a person's, and not a token's."""
    return "<" in name


def is_same_caller(one: str, other: str) -> bool:
    """Return whether two names are of one token or one person, who may have been renamed in between."""
    return _identity(one) == _identity(other)


def _identity(name: str) -> str:
    return name[name.index("<") :] if is_person(name) else name
