from datetime import timedelta

import pytest

from auxstage.catalog import shortened_files
from auxstage.lifecycle.recheck import ListedFile, recheck
from tests.forecast_files import RUN, profile
from tests.inputs import configuration, name_of, soft_calibration
from tests.lifecycle.operator_actions import reinstate, reinstate_delivery, withdraw, withdraw_delivery

CALIBRATION = name_of("AUX_O3PPWL")


def listed(products):
    return [ListedFile(product.id, file.name, file.sha256) for product in products for file in product.files]


def states(service, files):
    """Return a word for each file, in their order."""
    with service.catalog.read() as tx:
        found = {
            file: "undelivered" if withdrawal and withdrawal.delivery else state
            for file, state, withdrawal in recheck(tx, service.deployment.packs.at(tx), files)
        }
    return " ".join(found.get(file, "good") for file in files)


@pytest.mark.slow
@pytest.mark.both_backends
def test_each_step_of_a_run_is_judged_by_itself(service):
    service.deliver(profile(3) + profile(6))
    original = listed(service.products())
    last = service.deliver(profile(9))
    assert states(service, original) == "good good"
    correction = service.deliver(profile(6, offset=1))
    corrected = listed(service.products())
    assert states(service, original) == "good corrected"
    withdraw_delivery(service, correction)
    withdraw_delivery(service, last)
    assert states(service, original + corrected) == "good good good undelivered undelivered"
    withdraw(service, service.products()[0])
    assert states(service, original) == "withdrawn withdrawn"
    service.deliver(profile(3, offset=2))
    assert states(service, original + listed(service.products())) == "withdrawn withdrawn good"


@pytest.mark.slow
def test_shortened_copy_is_judged_by_its_source(service):
    def deliver(hour):
        run = RUN + timedelta(hours=hour)
        return service.deliver(b"".join(profile(step, run=run) for step in (3, 6, 9, 12)))

    first = deliver(0)
    (older,) = service.products("OFFL")
    deliver(6)
    with service.catalog.read() as tx:
        copy = shortened_files.find(tx, older.files[0], RUN + timedelta(hours=6))
    files = [ListedFile(older.id, copy.name, copy.sha256)]
    assert states(service, files) == "good"
    withdraw(service, older)
    assert states(service, files) == "withdrawn"
    reinstate(service, older)
    correction = service.deliver(profile(3, offset=1))
    assert states(service, files) == "corrected"
    withdraw_delivery(service, correction)
    withdraw_delivery(service, first)
    assert states(service, files) == "undelivered"


def test_whole_file_is_followed_through_withdrawals_and_corrections(service):
    first = service.deliver(soft_calibration(0), CALIBRATION)
    (product,) = service.products("OPER")
    files = listed([product])
    withdraw(service, product)
    assert states(service, files) == "withdrawn"
    reinstate(service, product)
    assert states(service, files) == "good"
    correction = service.deliver(soft_calibration(1), CALIBRATION)
    files += listed(service.products("OPER"))
    assert states(service, files) == "corrected good"
    withdraw_delivery(service, correction)
    assert states(service, files) == "good undelivered"
    withdraw_delivery(service, first)
    assert states(service, files) == "undelivered undelivered"
    reinstate_delivery(service, first)
    reinstate_delivery(service, correction)
    assert states(service, [*files, ListedFile("another", "x", "a" * 64)]) == "corrected good unknown"


def test_table_is_corrected_once_other_bytes_of_its_name_are_active(service):
    name = name_of("CFG_NO2___")
    service.deliver(configuration(1), name, activate=True)
    files = listed(service.products("OPER"))
    correction = service.deliver(configuration(2), name)
    assert states(service, files) == "good"
    service.deliver(configuration(2), name, activate=True)
    assert states(service, files) == "corrected"
    withdraw_delivery(service, correction)
    assert states(service, files) == "good"
