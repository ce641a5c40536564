"""Withdrawing any delivery equals never having sent it. The reference is a site that never got it."""

import hashlib
import random
from datetime import timedelta
from functools import cache, partial

import pytest

from auxstage.catalog import baselines, forecasts
from auxstage.catalog.pending_change import PendingChange
from auxstage.catalog.previews import Seen
from auxstage.lifecycle import delivery_withdrawal
from tests.forecast_files import changed, geopotential, profile, read, surface
from tests.inputs import DAY, archive, configuration, model_output, name_of, soft_calibration


def sent(content, name="forecast", **instructions):
    return content, name, instructions


@cache
def profiles():
    run = [profile(step) for step in (3, 6, 9, 12)]
    return [
        sent(run[0] + run[1]),
        sent(run[2] + run[3]),
        sent(b"".join(run) + profile(15)),
        sent(profile(6, offset=1)),
        sent(profile(6, offset=2) + profile(9, offset=2)),
        sent(profile(3, (100, 137))),
        sent(profile(12, order=48)),
        sent(changed(profile(3, offset=3) + profile(6, offset=3), expver="0078")),
    ]


@cache
def surfaces():
    return [
        sent(b"".join(surface(step, [134, 206, 31, 141]) for step in (3, 6))),
        sent(b"".join(surface(step, [165, 166]) for step in (3, 6))),
        sent(surface(6) + surface(9) + surface(12)),
        sent(surface(3, [134], offset=1)),
        sent(surface(3, [243])),
        sent(geopotential()),
        sent(geopotential(height=19000)),
    ]


@cache
def tables():
    def activated(value, day, **options):
        return sent(
            configuration(value), name_of("CFG_AER_AI", f"202001{day}T000000", **options), activate=True
        )

    return [
        activated(1, "01"),
        activated(2, "01"),
        activated(3, "02"),
        activated(4, "03", file_class="NRTI"),
        sent(configuration(5), name_of("CFG_AER_AI", "20200104T000000")),
        sent(soft_calibration(1), name_of("AUX_O3PPWL")),
        sent(soft_calibration(2), name_of("AUX_O3PPWL")),
    ]


@cache
def days():
    def day(number, seed=0):
        return model_output("AUX_CTMFCT", DAY + timedelta(days=number), DAY, seed=seed)

    return [
        sent(archive([day(0), day(1), day(2)])),
        sent(archive([day(0, seed=1), day(1)])),
        sent(*reversed(day(0, seed=2))),
        sent(*reversed(day(1, seed=3))),
        sent(*reversed(day(2))),
    ]


def deliver(service, delivery):
    content, name, instructions = delivery
    ended = service.deliver(content, name, **instructions)
    assert ended.state in ("done", "duplicate"), ended.reason
    return ended


def selectable(service):
    """Return all that selection goes by: products with their values, baselines and held steps."""

    def values(file):
        if "_MET_" not in file.name:
            return file.sha256
        held = sorted(read(service.path(file)).items())
        return hashlib.sha256(b"".join(name.encode() + array.tobytes() for name, array in held)).hexdigest()

    def described(product):
        return product.name, product.origin or "", [(file.name, values(file)) for file in product.files]

    with service.catalog.read() as tx:
        active = {
            mode: sorted(map(described, baselines.active_members(tx, "S5P", [mode]).values()))
            for mode in ("NRTI", "OFFL", "RPRO")
        }
        held = {(step.run, step.file_class, step.type, step.step) for step in forecasts.held(tx).values()}
    return sorted(described(p) for p in service.products(None)), active, held


def check_against_preview(service, make):
    """Make a change as it was previewed, and check that the preview named just the files that go and come."""

    def current():
        return {file for product in service.products(None) for file in product.files}

    before = current()
    make(preview := PendingChange(dry_run=True))
    assert current() == before
    make(PendingChange(Seen(frozenset([preview.effect.digest]))))
    after, named = current(), preview.effect.files
    for change, files in (("removed", before - after), ("added", after - before)):
        expected = {file.name for file in files}
        assert expected <= {file.name for file in named if file.change == change}
        # Those with modes enter or leave a baseline, and may stay in the catalog.
        assert expected >= {file.name for file in named if file.change == change and not file.modes}


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [profiles, surfaces, tables, days])
def test_site_that_withdrew_deliveries_selects_as_one_that_never_got_them(open_service, kind, seed):
    rng, site, reference = random.Random(seed), open_service("site"), open_service("reference")
    script = rng.sample(kind(), len(kind()))
    arrived, withdrawn = [], set()

    def toggle(number):
        action = delivery_withdrawal.reinstate if number in withdrawn else delivery_withdrawal.withdraw
        check_against_preview(site, partial(action, site.deployment, arrived[number].id, "anna", "A test"))
        withdrawn.symmetric_difference_update({number})

    for delivery in script:
        arrived.append(deliver(site, delivery))
        while rng.random() < 0.45:
            toggle(rng.randrange(len(arrived)))
    if not withdrawn:
        toggle(rng.randrange(len(arrived)))
    for number, delivery in enumerate(script):
        if number not in withdrawn:
            deliver(reference, delivery)
    before = selectable(site)
    assert before == selectable(reference)

    number = rng.randrange(len(script))
    toggle(number)
    toggle(number)
    assert selectable(site) == before
