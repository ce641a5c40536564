"""Show what would change in the files if a product were activated."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

from auxstage.catalog import baselines, lookup
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.converters import admission
from auxstage.converters.admission.terms import DeclaredType
from auxstage.converters.interface import Change, InputError, Source
from auxstage.converters.isolation import LimitError
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, QueryError
from auxstage.selection.baselines import baseline_key, content_key
from auxstage.selection.products import Product

# Each comparison takes a process and a request thread, which selection needs too.
_SLOTS = threading.BoundedSemaphore(3)


@dataclass(frozen=True)
class Comparison:
    """How a product's file differs from that of one other product."""

    against: Product
    modes: list[str]
    """The modes in which `against` is active."""
    replaces: bool
    """Whether activating the product would take `against` out of the baseline."""
    changes: list[Change]


def compare(
    deployment: Deployment, name: str, mode: str | None, against: str | None, campaign: Campaign | None = None
) -> tuple[Product, list[Comparison]]:
    """Compare a product with the product `against`, or else with what is active in each mode.

    For a campaign, that is what is active in it.
    """
    with deployment.catalog.read() as tx:
        _, new = lookup.find_current(tx, name)
        mission, types = deployment.packs.at(tx).mission_of(new.mission), deployment.types_at(tx)
        others: dict[Product, list[str]] = {lookup.find_current(tx, against)[1]: []} if against else {}
        mode = campaign.mode if campaign else mode
        modes = [mission.mode_named(mode)] if mode else mission.modes_served(new.file_class) or mission.modes
        if not against:
            others = _active_counterparts(tx, new, modes, campaign.name if campaign else None)
    return new, [
        Comparison(old, its_modes, _replaces(new, old), _changes(deployment, types, old, new))
        for old, its_modes in others.items()
    ]


def _replaces(new: Product, old: Product) -> bool:
    return baseline_key(old) == baseline_key(new) and content_key(old) != content_key(new)


def _active_counterparts(
    tx: Transaction, new: Product, modes: Sequence[str], campaign: str | None
) -> dict[Product, list[str]]:
    """Return the other active product of each mode that is most like `new`, with the modes that have it."""
    found: dict[Product, list[str]] = {}
    for mode in modes:
        active = baselines.active_members(tx, new.mission, [mode], campaign).values()
        if of_type := [
            old for old in active if old.type == new.type and content_key(old) != content_key(new)
        ]:
            nearest = max(
                of_type,
                key=lambda old: (
                    baseline_key(old) == baseline_key(new),
                    old.file_class == mode,
                    old.validity_start,
                ),
            )
            found.setdefault(nearest, []).append(mode)
    return found


def _changes(
    deployment: Deployment, types: Sequence[DeclaredType], old: Product, new: Product
) -> list[Change]:
    if len(old.files) > 1 or len(new.files) > 1:
        raise QueryError("Only products of one file can be compared.")
    if old == new or (old.checksums == new.checksums and None not in new.checksums):
        return []
    files = old.files + new.files
    for file in files:
        if file.url:
            raise QueryError(
                f"{file.name} is registered, and the service never opens its url. To compare it, deliver it."
            )
    declared = next((it for it in types if (it.mission, it.name) == (new.mission, new.type)), None)
    if declared is None:
        raise QueryError(
            f"No pack of {new.mission} declares {new.type}, so its format is unknown. Declare it again."
        )
    if not _SLOTS.acquire(blocking=False):
        raise ConflictError("Other comparisons are running. Try again when they are done.")
    try:
        with deployment.store.scratch() as scratch:
            before, after = (Source(deployment.fetch(file, scratch), file.name) for file in files)
            return admission.compare(before, after, declared, deployment.isolation)
    except (InputError, LimitError) as error:
        raise QueryError(f"They cannot be compared: {error}") from None
    finally:
        _SLOTS.release()
