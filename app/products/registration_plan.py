"""What a registration changes, given all that was ever known under its names. Pure."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from auxstage.catalog.registrations import Version
from auxstage.converters.names import read_name
from auxstage.errors import ConflictError
from auxstage.products.entries import RegistrationEntry
from auxstage.products.registration_warnings import EntryWarning
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.windows import to_micros

_FORCE = "an operator registers it with force and a reason (`auxstage register --force --reason`)"


class EntryOutcome(NamedTuple):
    fate: Literal["added", "corrected", "known"]
    version: Version
    warning: str | None = None


@dataclass
class RegistrationPlan:
    outcomes: list[EntryOutcome] = field(default_factory=list)
    """One for each entry."""
    new: list[Version] = field(default_factory=list)
    replaced: list[Version] = field(default_factory=list)
    """Written versions that a new one corrects."""
    warnings: list[EntryWarning] = field(default_factory=list)


def plan(entries: Sequence[RegistrationEntry], known: Iterable[Version], *, force: bool) -> RegistrationPlan:
    """The entries count in their order, as if each were a call. Raises `ConflictError`."""
    made, namesakes = RegistrationPlan(), defaultdict[str, list[Version]](list)
    for version in known:
        namesakes[version.product.name].append(version)
    for entry in entries:
        made.outcomes.append(_take(entry, namesakes[entry.file.name], made, force))
    _judge_namesakes(entries, namesakes, made, force)
    return made


def is_replaced_by(registered: Product, stored: Product) -> bool:
    """Whether the two are one product, which is then listed once: as it is stored."""
    # A NISE file that is registered by its name alone stands for whichever issue is delivered.
    is_undated = registered.generated_at == registered.validity_start and not read_name(stored.name)
    return (
        _is_registered(registered)
        and _place(registered) == _place(stored)
        and (is_undated or registered.generated_at == stored.generated_at)
    )


def _take(
    entry: RegistrationEntry, namesakes: list[Version], made: RegistrationPlan, force: bool
) -> EntryOutcome:
    file = entry.file
    place = entry.mission, entry.type, entry.file_class, file.validity_start, file.validity_stop
    issues = [version for version in namesakes if _place(version.product) == place]
    generated_at = entry.generated_at or _issue_meant(file, issues)
    same = [version for version in issues if version.product.generated_at == generated_at]
    history = [version for version in same if _is_registered(version.product)]
    stored = [version for version in same if not _is_registered(version.product)]
    # Once our own copy has expired, one that is kept elsewhere is of use.
    if stored and stored[-1].ended_as != "expired":
        return _beside_stored(entry, stored, [v for v in issues if _is_registered(v.product)])
    is_return = False
    if history:
        latest, was = history[-1], history[-1].product.files[0]
        if is_return := _is_old(
            file, [version.product.files[0] for version in history], bool(latest.ended_as)
        ):
            if latest.ended_as == "withdrawn" or (not latest.ended_as and _says_no_more(file, was)):
                return _known(entry, latest, is_current=True)
            if not force:
                state = latest.ended_as or "corrected"
                return EntryOutcome(
                    "known", latest, f"{entry.label} is {state}, and stays so. To undo that, {_FORCE}."
                )
        file = _completed(file, was)
        if was.sha256 and not file.sha256:
            made.warnings.append(
                (
                    entry,
                    "has no sha256, so the known one is dropped. Give it, for `stage` to verify.",
                )
            )
        if latest.number:
            made.replaced += [] if latest.ended_as else [latest]
        else:
            latest.ended_as = "superseded"
    new = Version(_product(entry, generated_at, file, len(history) if is_return else 0))
    namesakes.append(new)
    made.new.append(new)
    return EntryOutcome("corrected" if history else "added", new)


def _judge_namesakes(
    entries: Sequence[RegistrationEntry],
    namesakes: Mapping[str, list[Version]],
    made: RegistrationPlan,
    force: bool,
) -> None:
    """One name in two places is a mistake, unless names are plain. Force ends another of the same url."""
    listed, replaced = {id(outcome.version) for outcome in made.outcomes}, set(map(id, made.replaced))
    for entry, (fate, own, _) in zip(entries, made.outcomes, strict=True):
        is_doubtful = False
        for other in namesakes[entry.file.name] if not own.ended_as and (force or fate == "added") else ():
            if other.ended_as or id(other) in replaced or _slot(other.product) == _slot(own.product):
                continue
            is_this_file = other.product.files[0].url == entry.file.url
            if force and is_this_file and id(other) not in listed:
                made.replaced.append(other)
                replaced.add(id(other))
            elif fate == "added" and (is_this_file or _place(other.product) != _place(own.product)):
                is_doubtful = True
                if not force:
                    break
        if is_doubtful:
            both = "has the name of a product of another class, type or time, and both stand."
            made.warnings.append((entry, f"{both} To replace one of the same url, {_FORCE}."))


def _issue_meant(file: File, issues: Sequence[Version]) -> datetime:
    """With no generation time: the issue that we store or that has this url, else the start of its day."""
    meant = [v.product for v in issues if v.product.files[0].url in (None, file.url)]
    likeliest = max(
        meant,
        key=lambda p: (not _is_registered(p), file.sha256 in p.checksums, p.generated_at),
        default=None,
    )
    return likeliest.generated_at if likeliest else file.validity_start


def _beside_stored(
    entry: RegistrationEntry, stored: Sequence[Version], registered: Sequence[Version]
) -> EntryOutcome:
    file, latest = entry.file, stored[-1]

    def fits(version: Version) -> bool:
        # A run or a tar has no file of its own name, so nothing can contradict it.
        return not any(own.name == file.name and _other_bytes(file, own) for own in version.product.files)

    if fitting := [version for version in stored if fits(version) and not version.ended_as]:
        return EntryOutcome("known", fitting[-1])
    if any(map(fits, stored)) or any(_says_no_more(file, v.product.files[0]) for v in registered):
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
    """Whether it says nothing new, or would bring back what was corrected or withdrawn."""
    latest = history[-1]
    if any(_says_no_more(file, seen) for seen in history):
        return True
    if _agrees(file, latest) or (file.sha256 and file.sha256 == latest.sha256):
        return has_ended
    # A version that the next one only completed was not corrected.
    corrected = [seen for seen, then in pairwise(history) if not _agrees(seen, then)]
    return any(_agrees(file, seen) or (file.sha256 and file.sha256 == seen.sha256) for seen in corrected)


def _says_no_more(file: File, seen: File) -> bool:
    return file.url == seen.url and file.sha256 in (None, seen.sha256) and file.size in (None, seen.size)


def _agrees(file: File, seen: File) -> bool:
    return file.url == seen.url and not _other_bytes(file, seen)


def _other_bytes(one: File, other: File) -> bool:
    return any(
        None not in pair and pair[0] != pair[1]
        for pair in [(one.sha256, other.sha256), (one.size, other.size)]
    )


def _completed(file: File, latest: File) -> File:
    """With what is known already of the same bytes."""
    if _agrees(file, latest) or (file.sha256 and file.sha256 == latest.sha256):
        size = latest.size if file.size is None else file.size
        return replace(file, size=size, sha256=file.sha256 or latest.sha256)
    return file


def _is_registered(product: Product) -> bool:
    return product.files[0].url is not None


def _place(product: Product) -> tuple[str, str, str, datetime, datetime]:
    return product.mission, product.type, product.file_class, product.validity_start, product.validity_stop


def _slot(product: Product) -> tuple[object, ...]:
    return *_place(product), product.generated_at


def _product(entry: RegistrationEntry, generated_at: datetime, file: File, turn: int) -> Product:
    """`turn` tells a table that is brought back from its earlier self, which a baseline may still hold."""
    slot = entry.mission, entry.type, entry.file_class, file.validity_start, file.validity_stop, generated_at
    is_table = entry.kind is Kind.SEMI_STATIC
    generated = to_micros(generated_at)
    key = (file.name, *slot[:3], to_micros(file.validity_start), to_micros(file.validity_stop), generated)
    # Baselines may hold both of two tables for one slot, so each is a product of its own.
    content = (file.url, file.size, file.sha256, *([turn] if turn else [])) if is_table else ()
    digest = hashlib.sha256("\n".join(map(str, key + content)).encode()).hexdigest()
    # A UUID of version 8 that starts with a time: an archive's ids then fill few pages of their index.
    seconds = generated // 1_000000 % (1 << 32)
    product_id = f"{seconds:08x}-{digest[:4]}-8{digest[4:7]}-8{digest[7:10]}-{digest[10:22]}"
    return Product(product_id, file.name, *slot, (file,), entry.kind, is_candidate=is_table)
