"""A confirmed pass of retention keeps to its dry run, and every pass names what it takes."""

from datetime import timedelta

import pytest

from auxstage.catalog import audit
from auxstage.catalog.previews import MovedError, Seen
from auxstage.lifecycle import retention
from tests.forecast_files import RUN, profile
from tests.in_process import Clock

pytestmark = pytest.mark.both_backends

HOUR = timedelta(hours=1)


@pytest.fixture
def clock():
    return Clock(RUN + 6 * HOUR)


def with_three_runs(open_service, clock, **settings):
    """Return a service whose first run is due to expire, and whose second will be in 12 h."""
    service = open_service(clock=clock, keep_corrected="0", **settings)
    for number in range(3):
        clock.now = RUN + (6 + 12 * number) * HOUR
        # All for one time, so that the older ones need not stand in.
        service.deliver(profile(27 - 12 * number, run=RUN + 12 * number * HOUR), f"run-{number}.grib")
    clock.now = RUN + 55 * HOUR
    return service


def confirmed(service, preview):
    return retention.apply(service.deployment, "anna", seen=Seen(frozenset([preview.digest])))


def dry_run(service):
    return retention.apply(service.deployment, "anna", dry_run=True)


def keys(service):
    return {it.key for folder in ("files", "deliveries") for it in service.deployment.store.listing(folder)}


def test_pass_is_refused_if_more_has_come_due_and_not_for_a_new_delivery(open_service, clock):
    service = with_three_runs(open_service, clock)
    preview, before = dry_run(service), service.products()
    assert [file.name for file in preview.files] == [before[0].files[0].name]
    clock.now += 12 * HOUR
    with pytest.raises(MovedError):
        confirmed(service, preview)
    assert service.products() == before

    preview = dry_run(service)
    service.deliver(profile(6, run=RUN + 24 * HOUR))
    assert confirmed(service, preview).files == preview.files
    assert [product.id for product in service.products()] == [before[2].id]


@pytest.mark.slow
def test_what_comes_due_while_it_works_is_left(open_service, clock, monkeypatch):
    service = with_three_runs(open_service, clock, expiry_grace="0", keep_raw="50h")
    preview, before, stored = dry_run(service), service.products(), keys(service)
    assert [file.change for file in preview.files] == ["expired"]
    check = Seen.check

    def check_and_let_time_pass(seen, digest):
        check(seen, digest)
        clock.now += 100 * HOUR

    monkeypatch.setattr(Seen, "check", check_and_let_time_pass)
    assert confirmed(service, preview).files == preview.files
    assert (service.products(), keys(service)) == (before[1:], stored)
    assert {file.change for file in dry_run(service).files} == {"expired", "deleted", "raw-deleted"}


def test_scheduled_passes_name_all_that_leaves_the_store(open_service, clock):
    service = with_three_runs(open_service, clock, keep_raw="1d")
    (file,), stored = service.products()[0].files, keys(service)
    for _ in range(2):
        retention.apply(service.deployment, retention.SCHEDULE)
        clock.now += 25 * HOUR
    with service.catalog.read() as tx:
        entries = [it for it in audit.newest(tx, None, None, 100).values() if it.actor == "retention"]
        named = [file for entry in entries for file in audit.files_of(tx, entry)]
    assert {it.change for it in named if (it.name, it.sha256) == (file.name, file.sha256)} == {
        "expired",
        "deleted",
    }
    gone = sorted(key.rpartition("/")[2] for key in stored - keys(service))
    said = [
        it.delivery if it.change == "raw-deleted" else f"{it.sha256}_{it.name}"
        for it in named
        if it.change != "expired"
    ]
    assert sorted(said) == gone
    assert "run-0.grib" in {it.name for it in named}
