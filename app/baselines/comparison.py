"""What would change if a product were activated."""

import threading
from dataclasses import dataclass

from auxstage.catalog import baselines, lookup
from auxstage.converters import admission
from auxstage.converters.interface import Change, InputError, Source
from auxstage.converters.isolation import LimitError
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError, QueryError
from auxstage.selection.baselines import baseline_key
from auxstage.selection.products import Product

# Each takes a process and a request thread, which selection needs too.
_TURNS = threading.BoundedSemaphore(3)


@dataclass(frozen=True)
class Comparison:
    against: Product
    modes: list[str]
    """Those in which `against` is active."""
    replaces: bool
    changes: list[Change]


def compare(
    deployment: Deployment, name: str, mode: str | None, against: str | None
) -> tuple[Product, list[Comparison]]:
    """With another product, or else with what is active: modes may differ in that."""
    with deployment.catalog.read() as tx:
        new = lookup.find_current(tx, name)[1]
        mission = deployment.own_missions.named(new.mission)
        rivals: dict[Product, list[str]] = {lookup.find_current(tx, against)[1]: []} if against else {}
        modes = [mission.mode_named(mode)] if mode else mission.modes_served(new.file_class) or mission.modes
        for each in () if against else modes:
            of_type = [
                p for p in baselines.active_members(tx, mission.name, [each]).values() if p.type == new.type
            ]
            if of_type:
                nearest = max(
                    of_type,
                    key=lambda p: (
                        baseline_key(p) == baseline_key(new),
                        p.file_class == each,
                        p.validity_start,
                    ),
                )
                rivals.setdefault(nearest, []).append(each)
    return new, [
        Comparison(old, its_modes, baseline_key(old) == baseline_key(new), _changes(deployment, old, new))
        for old, its_modes in rivals.items()
    ]


def _changes(deployment: Deployment, old: Product, new: Product) -> list[Change]:
    if len(old.files) > 1 or len(new.files) > 1:
        raise QueryError("Only products of one file can be compared.")
    if old == new or (old.checksums == new.checksums and None not in new.checksums):
        return []
    for file in old.files + new.files:
        if file.url:
            raise QueryError(
                f"{file.name} is registered, and the service never opens its url. To compare it, deliver it."
            )
    declared = next(t for t in deployment.own_types if (t.mission, t.name) == (new.mission, new.type))
    if not _TURNS.acquire(blocking=False):
        raise ConflictError("Other comparisons are running. Try again when they are done.")
    try:
        with deployment.store.scratch() as scratch:
            before, after = (Source(deployment.fetch(it, scratch), it.name) for it in old.files + new.files)
            return admission.compare(before, after, declared, deployment.isolation)
    except (InputError, LimitError) as error:
        raise QueryError(f"They cannot be compared: {error}") from None
    finally:
        _TURNS.release()
