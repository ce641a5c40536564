"""Say what became of the parts that a delivery brought to a run, and link it to the products with them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from auxstage.catalog import deliveries, delivery_withdrawals, forecasts, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.catalog.forecasts import Run
from auxstage.converters.forecasts import origin
from auxstage.converters.met.content import Content, run_label, step_label
from auxstage.forecasts import run_plan
from auxstage.forecasts.run_record import Published, contains_step, parts_that_count
from auxstage.missions.packs import Mission
from auxstage.products.publication import describe_corrections


class _Part(NamedTuple):
    """A part of a run, and whether it changed its step."""

    delivery: int
    content: Content
    is_new: bool


def link_and_warn(
    tx: Transaction, delivery: Delivery, run: Run, mission: Mission | None = None
) -> Iterator[str]:
    """Link a delivery to the products that hold its parts, and yield a warning for each part in none.

    Nothing happens until the warnings are read.
    """
    counted = parts_that_count(tx, run, mission)
    contents = [Content.from_json(part.details) for part in counted]
    parts = list(map(_Part, (part.delivery for part in counted), contents, run_plan.are_new(contents)))
    own_parts = [part for part in parts if part.delivery == delivery.number]
    published, held_steps = Published.read(tx, run, mission), forecasts.held(tx, run).values()
    per_step, offline = published.classes
    waits = {(held.type, held.step): held.waits_for for held in held_steps if held.file_class == per_step}
    latest_version = {product.id: version for version, product in published.versions.items()}
    linked: set[int] = set()
    for part in own_parts:
        content = part.content
        # The orography, z, is the one part that has no step.
        step = content.steps[0] if content.steps else None
        subject = (
            f"{'z' if step is None else f'{content.type} at {step_label(step)}'} of {run_label(run.analysis)}"
        )
        if waits_for := waits.get((content.type, step)):
            yield f"{subject} is held back: it waits for {waits_for}."
            continue
        if step is not None and not contains_step(published.current, per_step, content):
            if holders := [p for p in published.withdrawn if contains_step([p], per_step, content)]:
                remedy = f"If it is good, an operator can run `auxstage reinstate {holders[0].id}`."
                yield f"{subject} is withdrawn as {per_step}, and stays so. {remedy}"
            else:
                yield f"{subject} has expired as {per_step}, and stays so."
        elif correctors := _correctors(part, parts):
            yield f"{subject} changes nothing: {describe_corrections(tx, correctors)}"
        elif step is not None and not part.is_new and not delivery.duplicate_of:
            yield f"{subject} was delivered before with the same values, so it changes nothing."
        elif mix := _describe_mix(tx, part, parts):
            yield f"{subject} {mix}"
        linked |= {
            latest_version[product.id]
            for product in published.current
            if product.type == content.type
            and (step is None or product.validity_start <= content.validity[0] <= product.validity_stop)
        }
    products.link_to_delivery(tx, delivery.number, linked)

    types = {part.content.type for part in own_parts}
    for held in held_steps:
        if held.type in types and held.waits_for.startswith(run_plan.SAME_SHAPE):
            subject = f"The {offline} file of {held.type} of {run_label(run.analysis)}"
            yield f"{subject} waits for {held.waits_for}."
    for product in published.displaced:
        if product.type in types:
            is_own = all(origin.agree(product.origin or "", content.origin) for content in contents)
            cause = "its steps now differ in grid or levels" if is_own else "its run now has another origin"
            yield f"{product.name} is no longer selected, as {cause}."
    for product in published.withdrawn:
        is_corrected = any(
            part.is_new and contains_step([product], offline or "", part.content) for part in own_parts
        )
        if is_corrected and not any(
            (p.type, p.file_class) == (product.type, offline) for p in published.current
        ):
            yield (
                f"{product.name} stays withdrawn until all its steps are corrected. If the others are good,"
                f" an operator can run `auxstage reinstate {product.id}`."
            )
    if not delivery_withdrawals.of(tx, delivery.number):
        yield from _origins_left_out(tx, delivery, run, contents)


def _correctors(own: _Part, parts: Sequence[_Part]) -> set[int]:
    """Return the other deliveries whose values the run has in place of those of a part."""
    latest = {
        field: (digest, part.delivery)
        for part in parts
        if part.is_new and _is_alike(part.content, own.content)
        for field, digest in part.content.fields.items()
    }
    return {latest[field][1] for field, digest in own.content.fields.items() if latest[field][0] != digest}


def _describe_mix(tx: Transaction, own: _Part, parts: Sequence[_Part]) -> str | None:
    """Describe a step to which a part has brought new levels, while it corrects only some of the old ones."""
    levels = set(own.content.levels)
    for earlier in parts[: parts.index(own)]:
        its_levels = set(earlier.content.levels)
        is_mixed = levels & its_levels and levels - its_levels and its_levels - levels
        if is_mixed and own.is_new and _is_alike(earlier.content, own.content):
            delivery = deliveries.by_number(tx, earlier.delivery)
            return (
                f"is a mix of {len(levels | its_levels)} levels: these {len(levels)}, and"
                f" {run_plan.ranges(sorted(its_levels - levels))} of {delivery.filename}. If that was a"
                f" mistake, an operator can run {delivery.withdraw_command}."
            )
    return None


def _is_alike(one: Content, other: Content) -> bool:
    """Return whether two parts are for the same step and variant, so that one can correct the other."""
    return all(getattr(one, key) == getattr(other, key) for key in ("type", "steps", "grid", "pv", "rank"))


def _origins_left_out(
    tx: Transaction, delivery: Delivery, run: Run, counted: Sequence[Content]
) -> Iterator[str]:
    """Yield a warning if the run has parts of an operational origin that gives way to another."""
    taken = {content.origin for content in counted}
    delivered = {part.details.get("origin", "") for part in forecasts.parts_of(tx, run)}
    if left_out := sorted(delivered - taken):
        yield (
            f"{delivery.filename}: {run_label(run.analysis)} has come with several origins. It is made of"
            f" {max(taken)}, and leaves out {' and '.join(left_out)}. The pack's [origins] can rank them."
        )
