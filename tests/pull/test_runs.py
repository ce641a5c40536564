"""Steps that are pulled one by one form the runs that they would have formed as GRIB."""

from datetime import timedelta

import pytest

from auxstage.catalog import deliveries
from auxstage.converters import Options, convert
from auxstage.lifecycle import withdrawal
from auxstage.pull import status
from tests.forecast_files import RUN, surface
from tests.lifecycle.operator_actions import reinstate_delivery, withdraw_delivery

pytestmark = pytest.mark.both_backends


@pytest.fixture
def offer(auxip, write, tmp_path):
    def offer(hours, run=RUN, offset=0):
        grib = write(surface(hours, run=run, offset=offset))
        (file,) = convert([grib], tmp_path / "steps", Options(mode="NRTI")).files
        auxip.add(file.name, file.path.read_bytes(), len(auxip.entries))
        return file.path.read_bytes()

    return offer


def runs(mirror):
    """The hours of each run's steps, counted from the first analysis."""
    found = mirror.service.products()
    return [[(file.validity_start - RUN) // timedelta(hours=1) for file in it.files] for it in found]


def pull(mirror, order=list):
    mirror.turn()
    mirror.settle(order)
    return runs(mirror)


def test_run_grows_and_is_corrected_in_whatever_order_its_deliveries_end(auxip, mirror_of, offer):
    mirror = mirror_of(auxip.source)
    for hours in (12, 15, 21):
        offer(hours)
    assert pull(mirror) == [[12, 15], [21]]
    first_id = mirror.service.products()[0].id

    offer(18)
    correction = offer(18, offset=1)
    offer(3, RUN + timedelta(hours=12))
    assert pull(mirror, reversed) == [[12, 15, 18, 21], [15]]
    run = mirror.service.products()[0]
    assert (run.id, mirror.service.path(run.files[2]).read_bytes()) == (first_id, correction)


@pytest.mark.disk_only
def test_run_that_is_withdrawn_here_gains_no_step_until_it_is_reinstated(auxip, mirror_of, offer, service):
    mirror = mirror_of(auxip.source)
    offer(3)
    pull(mirror)
    (run,) = service.products()
    withdrawal.withdraw(service.deployment, run.id, "tester", "test")
    offer(6)
    assert pull(mirror) == []
    assert "Its run is withdrawn here" in mirror.set_aside.popitem()[1]

    withdrawal.reinstate(service.deployment, run.id, "tester", "test")
    with service.catalog.write() as tx:
        status.pull_now(tx, "main", "tester")
    assert (pull(mirror), mirror.set_aside) == ([[3, 6]], {})


def test_pulled_step_leaves_its_run_with_its_delivery(auxip, mirror_of, offer, service):
    mirror = mirror_of(auxip.source)
    for hours in (3, 6, 9):
        offer(hours)
    pull(mirror)
    original = service.products()
    offer(6, offset=1)
    pull(mirror)
    corrected = service.products()
    with service.catalog.read() as tx:
        correction, first = (it for it in deliveries.newest(tx, None, None, 9) if "T180000_" in it.filename)
    withdraw_delivery(service, correction)
    assert service.products() == original != corrected
    withdraw_delivery(service, first)
    assert runs(mirror) == [[3], [9]]
    reinstate_delivery(service, correction)
    assert service.products() == corrected
