"""Refuse what a token brings outside its scope, whether it is delivered or registered.

A delivery is judged by the token whose name it has as its sender. A token's scope never changes and its name
is never given again, so no door needs to pass the scope on, and no instruction can alter it.
"""

from collections.abc import Iterable, Sequence

from auxstage.catalog import forecasts, products, tokens
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.tokens import Token
from auxstage.converters.admission.terms import Admission, DeclaredType
from auxstage.converters.met.content import Content
from auxstage.errors import ForbiddenError
from auxstage.missions.packs import Missions
from auxstage.products.entries import RegistrationEntry

_MissionAndType = tuple[str | None, str | None]
"""None stands for what is not known yet."""


def check_claims(caller: Token, mission: str | None, type_: str | None) -> None:
    """Refuse what a sender says that a file is, so that it need not be sent to be refused."""
    _check(caller, "The file is said to be", [(mission, type_)])


def check_retry(caller: Token, earlier: Delivery) -> None:
    """Let a token with a scope retry only its own deliveries: another's content is not known yet."""
    if caller.scope and earlier.sender != caller.name:
        raise ForbiddenError(
            f"{earlier.filename} was sent by {earlier.sender!r}. {_limit_of(caller)}, so it may retry only"
            " its own deliveries. Deliver the file itself, or ask an operator."
        )


def check_admission(tx: Transaction, delivery: Delivery, admitted: Admission) -> None:
    """Refuse a delivery unless its sender may bring all that its content has proved to be."""
    files = [*admitted.parts, *(file for bundle in admitted.bundles for file in bundle.files)]
    brought = [(file.mission, file.type) for file in files]
    _check(tokens.find(tx, delivery.sender), f"{delivery.filename}: holds", brought)


def check_duplicate(
    tx: Transaction, delivery: Delivery, original: Delivery, types: Sequence[DeclaredType]
) -> None:
    """Refuse a duplicate unless its sender may bring what its original did, since it would share that."""
    sender = tokens.find(tx, delivery.sender)
    if not (sender and sender.scope):
        return
    parts = [Content.from_json(part.details) for part in forecasts.parts_of_delivery(tx, original.number)]
    whole = {(it.mission, it.type) for it in products.brought_whole(tx, original.number).values()}
    # It is the service that makes these.
    copies = {(it.mission, it.regridded_as) for it in types if (it.mission, it.name) in whole}
    brought = [*((part.mission, part.type) for part in parts), *(whole - copies)]
    _check(sender, f"{delivery.filename}: holds", brought)


def check_registration(
    tx: Transaction, actor: str, entries: Sequence[RegistrationEntry], missions: Missions
) -> None:
    """Refuse a list unless its sender may bring every entry, both as it is typed and as it is named.

    The service never opens a registered file, so its name is the only other sign of what it is.
    """
    sender = tokens.find(tx, actor)
    if not (sender and sender.scope):
        return
    for entry in entries:
        _check(sender, f"{entry.label} is", [(entry.mission, entry.type)])
        mission_in_name, type_in_name = entry.named_as
        mission = missions.by_name.get(mission_in_name or entry.mission)
        if mission and type_in_name and type_in_name in mission.type_named:
            _check(sender, f"{entry.label} is named as", [(mission.name, mission.type_named(type_in_name))])


def _check(token: Token | None, subject: str, brought: Iterable[_MissionAndType]) -> None:
    """Raise `ForbiddenError` for whatever a token's scope leaves out. `subject` begins the message.

    There is no token behind the inbox, a source or a person who has signed on.
    """
    if not (token and (scope := token.scope)):
        return
    outside = {
        " of ".join(filter(None, [type_ or "a file", mission]))
        for mission, type_ in brought
        if not scope.allows(mission, type_)
    }
    if outside:
        raise ForbiddenError(
            f"{subject} {' and '.join(sorted(outside))}. {_limit_of(token)}, so nothing is taken in. Send"
            " only what is within the scope, or ask an operator for another token."
        )


def _limit_of(token: Token) -> str:
    return f"The scope of the token {token.name!r} is {token.scope}"
