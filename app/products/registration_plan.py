"""Work out what a registration changes, given all that was ever known under its names.

It reads and writes nothing.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise, takewhile
from typing import Literal, NamedTuple

from auxstage.catalog.registrations import Version
from auxstage.converters.names import read_name
from auxstage.errors import ConflictError
from auxstage.products.entries import RegistrationEntry
from auxstage.products.registration_warnings import EntryWarning
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.windows import to_micros

_FORCE = "an operator registers it with force and a reason (`auxstage register --force --reason`)"
_OTHER_BYTES = "If these are other bytes, give their sha256."


class EntryOutcome(NamedTuple):
    """What comes of one entry, with the version that it is from now on."""

    fate: Literal["added", "corrected", "known"]
    version: Version
    warning: str | None = None


@dataclass
class RegistrationPlan:
    """The versions that a registration adds and ends, and what it tells its caller."""

    outcomes: list[EntryOutcome] = field(default_factory=list)
    """One for each entry."""
    new: list[Version] = field(default_factory=list)
    replaced: list[Version] = field(default_factory=list)
    """The versions in the catalog that a new one corrects."""
    warnings: list[EntryWarning] = field(default_factory=list)


def plan(entries: Sequence[RegistrationEntry], known: Iterable[Version], *, force: bool) -> RegistrationPlan:
    """Plan the entries in their order, as if each were a call of its own.

    Raise `ConflictError` if an entry contradicts a file that the service stores.
    """
    planned, by_name = RegistrationPlan(), defaultdict[str, list[Version]](list)
    for version in known:
        by_name[version.product.name].append(version)
    for entry in entries:
        planned.outcomes.append(_plan_entry(entry, by_name[entry.file.name], planned, force))
    _check_shared_names(entries, by_name, planned, force)
    return planned


def is_replaced_by(registered: Product, stored: Product) -> bool:
    """Return whether a registered product is the same as a stored one, which then takes its place."""
    # A NISE file that is registered by its name alone stands for whichever issue is delivered.
    is_undated = registered.generated_at == registered.validity_start and not read_name(stored.name)
    return (
        _is_registered(registered)
        and _validity_key(registered) == _validity_key(stored)
        and (is_undated or registered.generated_at == stored.generated_at)
    )


def _plan_entry(
    entry: RegistrationEntry, same_name: list[Version], planned: RegistrationPlan, force: bool
) -> EntryOutcome:
    """Add one entry to the plan. `same_name` has all versions of its name, and gains the new one.

    in the entry's slot                               outcome
    the service stores the product itself             known, or refused if the bytes differ
    it went with its delivery, and may be this file   known, with a warning
    nothing was registered                            added
    the entry repeats the current or withdrawn one    known
    it would bring back a corrected or expired one    known, with a warning; with `force`, corrected
    it is withdrawn, and no checksum shows new bytes  corrected, and still withdrawn
    any other registration                            corrected
    """
    file = entry.file
    validity_key = entry.mission, entry.type, entry.file_class, file.validity_start, file.validity_stop
    issues = [version for version in same_name if _validity_key(version.product) == validity_key]
    generated_at = entry.generated_at or _likely_generation_time(file, issues)
    in_slot = [version for version in issues if version.product.generated_at == generated_at]
    history = [version for version in in_slot if _is_registered(version.product)]
    stored = [version for version in in_slot if not _is_registered(version.product)]
    if stored and stored[-1].is_undelivered:
        # The entry counts as if that delivery had never come, unless it may only be a copy of it.
        if not history and any(_may_be_copy(file, own) for own in stored[-1].product.files):
            warning = f"{entry.label} is withdrawn with its delivery, and stays so. {_OTHER_BYTES}"
            return EntryOutcome("known", stored[-1], warning)
    # Once our own copy has expired, one that is kept elsewhere is of use.
    elif stored and stored[-1].ended_as != "expired":
        registered = [version for version in issues if _is_registered(version.product)]
        return _outcome_beside_stored(entry, stored, registered)
    revival = 0
    if history:
        latest, latest_file = history[-1], history[-1].product.files[0]
        if latest.ended_as == "withdrawn":
            if outcome := _plan_withdrawn(entry, history, planned, force):
                if outcome.version is not latest:
                    same_name.append(outcome.version)
                return outcome
        elif _is_old(file, [version.product.files[0] for version in history], bool(latest.ended_as)):
            if not latest.ended_as and _says_no_more(file, latest_file):
                return _known(entry, latest, is_current=True)
            if not force:
                state = latest.ended_as or "corrected"
                return EntryOutcome(
                    "known", latest, f"{entry.label} is {state}, and stays so. To undo that, {_FORCE}."
                )
            revival = len(history)
        file = _file_after(entry, latest_file, planned)
        if not (latest.number or latest.ended_as):
            # An earlier entry of this same list brought it, so it is written as ended.
            latest.ended_as = "superseded"
        elif not latest.ended_as:
            planned.replaced.append(latest)
    new = Version(_product(entry, generated_at, file, revival))
    same_name.append(new)
    planned.new.append(new)
    return EntryOutcome("corrected" if history else "added", new)


def _plan_withdrawn(
    entry: RegistrationEntry, history: Sequence[Version], planned: RegistrationPlan, force: bool
) -> EntryOutcome | None:
    """Plan an entry for a withdrawn product. Return None if it is a correction, which ends the withdrawal."""
    file, latest, seen = entry.file, history[-1], [version.product.files[0] for version in history]
    checksum = _withdrawn_checksum(history)
    is_withdrawn_file = bool(checksum) and file.sha256 == checksum
    is_old = any(_says_no_more(file, each) for each in seen) or (
        not is_withdrawn_file and _is_old(file, seen, has_ended=False)
    )
    if _says_no_more(file, seen[-1]) or (is_old and not force):
        return _known(entry, latest, is_current=True)
    if checksum and file.sha256 and not (is_withdrawn_file or is_old):
        return None
    # A table keeps its id too, or it would be a new candidate.
    product = replace(latest.product, files=(_file_after(entry, seen[-1], planned),))
    planned.new.append(new := Version(product, ended_as="withdrawn"))
    change = "is moved" if file.url != seen[-1].url else "has its new details"
    remedy = f"If it is good, an operator can run `auxstage reinstate {product.id}`."
    return EntryOutcome("corrected", new, f"{entry.label} is withdrawn, and stays so, but {change}. {remedy}")


def _withdrawn_checksum(history: Sequence[Version]) -> str | None:
    """Return the checksum that a withdrawn product last had, also if a move has dropped it since."""
    withdrawn = takewhile(lambda version: version.ended_as == "withdrawn", reversed(history))
    return next(filter(None, (version.product.files[0].sha256 for version in withdrawn)), None)


def _file_after(entry: RegistrationEntry, latest: File, planned: RegistrationPlan) -> File:
    """Return the entry's file as the successor of `latest`, and warn if that loses the checksum."""
    file = _with_known_details(entry.file, latest)
    if latest.sha256 and not file.sha256:
        text = "has no sha256, so the known one is dropped. Give it, for `stage` to verify."
        planned.warnings.append((entry, text))
    return file


def _check_shared_names(
    entries: Sequence[RegistrationEntry],
    by_name: Mapping[str, list[Version]],
    planned: RegistrationPlan,
    force: bool,
) -> None:
    """Warn if a current product has an added entry's name with another type, class or time.

    With `force`, supersede that product if its URL is the entry's, unless the list names it too.
    """
    listed, replaced = {id(outcome.version) for outcome in planned.outcomes}, set(map(id, planned.replaced))
    for entry, (fate, own, _) in zip(entries, planned.outcomes, strict=True):
        if own.ended_as or not (force or fate == "added"):
            continue
        is_suspect = False
        for other in by_name[entry.file.name]:
            if other.ended_as or id(other) in replaced or _slot(other.product) == _slot(own.product):
                continue
            has_same_url = other.product.files[0].url == entry.file.url
            if force and has_same_url and id(other) not in listed:
                planned.replaced.append(other)
                replaced.add(id(other))
            elif fate == "added" and (
                has_same_url or _validity_key(other.product) != _validity_key(own.product)
            ):
                is_suspect = True
                if not force:
                    break
        if is_suspect:
            both = "has the name of a product of another class, type or time, and both stand."
            planned.warnings.append((entry, f"{both} To replace one of the same url, {_FORCE}."))


def _likely_generation_time(file: File, issues: Sequence[Version]) -> datetime:
    """Choose a generation time for a NISE entry that gives none.

    It is that of the issue that we store or that has this url. Failing that, it is that of a withdrawn issue
    that the file may be a copy of, or else the start of its day.
    """
    matching = [version.product for version in issues if version.product.files[0].url in (None, file.url)]
    latest = {version.product.generated_at: version for version in issues}
    matching = matching or [
        version.product
        for version in latest.values()
        if version.ended_as == "withdrawn"
        and _may_be_copy(file, version.product.files[0], needs_proof=file.validity_start in latest)
    ]
    likeliest = max(
        matching,
        key=lambda product: (
            not _is_registered(product),
            file.sha256 in product.checksums,
            product.generated_at,
        ),
        default=None,
    )
    return likeliest.generated_at if likeliest else file.validity_start


def _may_be_copy(file: File, seen: File, *, needs_proof: bool = False) -> bool:
    """Return whether two files have one checksum. Unless `needs_proof`, a missing one counts as the same."""
    return file.sha256 == seen.sha256 if file.sha256 and seen.sha256 else not needs_proof


def _outcome_beside_stored(
    entry: RegistrationEntry, stored: Sequence[Version], registered: Sequence[Version]
) -> EntryOutcome:
    """Return `known` for an entry whose product the service stores, or refuse it if it names other bytes."""
    file, latest = entry.file, stored[-1]

    def fits(version: Version) -> bool:
        # A run or a tar has no file of its own name, so nothing can contradict it.
        return not any(own.name == file.name and _differ(file, own) for own in version.product.files)

    if fitting := [version for version in stored if fits(version) and not version.ended_as]:
        return EntryOutcome("known", fitting[-1])
    if any(map(fits, stored)) or any(_says_no_more(file, version.product.files[0]) for version in registered):
        return _known(entry, latest, is_current=fits(latest))
    own = next(own for own in latest.product.files if own.name == file.name)
    raise ConflictError(
        f"{entry.label}: The service stores this product itself, with {own.size:,} bytes and the SHA-256"
        f" {own.sha256}. Leave the entry out, or deliver its file as a correction."
    )


def _known(entry: RegistrationEntry, latest: Version, *, is_current: bool) -> EntryOutcome:
    if latest.ended_as:
        return EntryOutcome("known", latest, f"{entry.label} is {latest.ended_as}, and stays so.")
    return EntryOutcome("known", latest, None if is_current else f"{entry.label} is corrected, and stays so.")


def _is_old(file: File, history: Sequence[File], has_ended: bool) -> bool:
    """Return whether a file says nothing new, or would bring back what was corrected or withdrawn."""
    latest = history[-1]
    if any(_says_no_more(file, seen) for seen in history):
        return True
    if _is_same_file(file, latest):
        return has_ended
    # A version that the next one only completed was not corrected.
    corrected = [seen for seen, then in pairwise(history) if not _agrees(seen, then)]
    return any(_is_same_file(file, seen) for seen in corrected)


def _says_no_more(file: File, seen: File) -> bool:
    """Return whether `file` has the url of `seen`, and no size or checksum that `seen` lacks."""
    return file.url == seen.url and file.sha256 in (None, seen.sha256) and file.size in (None, seen.size)


def _agrees(file: File, seen: File) -> bool:
    """Return whether two files have one url, and nothing shows that their bytes differ."""
    return file.url == seen.url and not _differ(file, seen)


def _is_same_file(file: File, seen: File) -> bool:
    return _agrees(file, seen) or (bool(file.sha256) and file.sha256 == seen.sha256)


def _differ(one: File, other: File) -> bool:
    """Return whether a size or a checksum that both files have shows that their bytes differ."""
    return any(
        None not in pair and pair[0] != pair[1]
        for pair in [(one.sha256, other.sha256), (one.size, other.size)]
    )


def _with_known_details(file: File, latest: File) -> File:
    """Fill in the size and checksum of a file from `latest`, if that is the same file."""
    if _is_same_file(file, latest):
        size = latest.size if file.size is None else file.size
        return replace(file, size=size, sha256=file.sha256 or latest.sha256)
    return file


def _is_registered(product: Product) -> bool:
    return product.files[0].url is not None


def _validity_key(product: Product) -> tuple[str, str, str, datetime, datetime]:
    return product.mission, product.type, product.file_class, product.validity_start, product.validity_stop


def _slot(product: Product) -> tuple[object, ...]:
    return *_validity_key(product), product.generated_at


def _product(entry: RegistrationEntry, generated_at: datetime, file: File, revival: int) -> Product:
    """Make the product of an entry, with an id that follows from its slot.

    A `revival` above 0 gives a table that is brought back another id than its earlier self, which a baseline
    may still hold.
    """
    slot = entry.mission, entry.type, entry.file_class, file.validity_start, file.validity_stop, generated_at
    is_table = entry.kind is Kind.SEMI_STATIC
    generated = to_micros(generated_at)
    key: list[object] = [
        file.name,
        *slot[:3],
        to_micros(file.validity_start),
        to_micros(file.validity_stop),
        generated,
    ]
    if is_table:
        # Baselines may hold both of two tables for one slot, so each is a product of its own.
        key += file.url, file.size, file.sha256
        if revival:
            key.append(revival)
    digest = hashlib.sha256("\n".join(map(str, key)).encode()).hexdigest()
    # A UUID of version 8 that starts with a time: an archive's ids then fill few pages of their index.
    seconds = generated // 1_000000 % (1 << 32)
    product_id = f"{seconds:08x}-{digest[:4]}-8{digest[4:7]}-8{digest[7:10]}-{digest[10:22]}"
    return Product(product_id, file.name, *slot, (file,), entry.kind, is_candidate=is_table)
