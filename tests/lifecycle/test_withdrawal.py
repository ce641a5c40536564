import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from auxstage.baselines import activation
from auxstage.catalog import audit, deliveries
from auxstage.errors import ConflictError
from auxstage.products import entries, registration
from tests.forecast_files import assert_holds, geopotential, profile, spans, surface
from tests.inputs import archive, configuration, name_of, snow, soft_calibration
from tests.lifecycle.operator_actions import change, reinstate, withdraw
from tests.serving import eventually

pytestmark = pytest.mark.both_backends

NISE = "NISE_SSMISF18_20171128.HDFEOS"


def test_withdrawn_run_stays_out_until_it_is_reinstated_with_the_steps_that_came(open_service):
    service = open_service()
    first = service.deliver(profile(3) + profile(6))
    (run,) = service.products()
    withdraw(service, run)
    assert "is withdrawn" in service.deliver(profile(3) + profile(6)).warnings[0]
    assert "to be reinstated" in service.deliver(profile(9) + profile(12) + profile(18)).warnings[0]
    service = open_service()
    service.pipeline.release_held_steps()
    assert service.products(None) == []
    assert service.products(as_of=first.ended_at) == [run]

    assert reinstate(service, run).record.product.id == run.id
    assert (spans(service.products()), spans(service.products("OFFL"))) == ([(3, 12), (18, 18)], [(3, 12)])
    assert not service.waits()


def test_only_other_values_correct_a_withdrawn_run(service):
    service.deliver(surface(3))
    (run,) = service.products()
    withdraw(service, run)
    service.deliver(geopotential() + surface(3, [243]))
    assert service.products() == []
    service.deliver(surface(3, offset=1))
    (back,) = service.products()
    assert back.id == run.id
    assert_holds(service.path(back.files[0]), surface(3, [134], offset=1), "sp")
    with service.catalog.read() as tx:
        assert [entry.subject for entry in audit.newest(tx, "product.correct", None, 9).values()] == [
            run.name
        ]


def test_other_z_does_not_bring_a_withdrawn_run_back(service):
    service.deliver(geopotential() + surface(3))
    withdraw(service, *service.products())
    service.deliver(geopotential(height=19000))
    assert service.products() == []


def test_correction_brings_its_stretch_back_while_another_stays_withdrawn(open_service):
    service = open_service()
    service.deliver(b"".join(map(profile, (3, 6, 15, 18))))
    early, late = service.products()
    withdraw(service, early)
    withdraw(service, late)
    service.deliver(profile(3, offset=1.0) + profile(6, offset=1.0))
    assert [product.id for product in service.products()] == [early.id]


def test_correcting_one_step_of_a_withdrawn_run_brings_back_that_step_alone(service):
    service.deliver(b"".join(map(profile, (3, 6, 9, 12))))
    run, offline = service.products(None)
    withdraw(service, run)
    withdraw(service, offline)
    (warning,) = service.deliver(profile(6, offset=1)).warnings
    assert f"{offline.name} stays withdrawn until all its steps are corrected" in warning
    assert spans(service.products(None)) == [(6, 6)]
    service.deliver(profile(9, offset=1))
    assert spans(service.products(None)) == [(6, 9)]
    service.deliver(profile(3, offset=1) + profile(12, offset=1))
    assert spans(service.products(None)) == [(3, 12), (3, 12)]
    corrected = b"".join(profile(step, offset=1) for step in (3, 6, 9, 12))
    assert_holds(service.path(service.products("OFFL")[0].files[0]), corrected)


def test_reinstated_run_keeps_the_step_that_was_corrected_meanwhile(service):
    service.deliver(profile(3) + profile(6))
    (run,) = service.products()
    withdraw(service, run)
    service.deliver(profile(6, offset=1))
    reinstate(service, run)
    ((first, second),) = (product.files for product in service.products())
    assert_holds(service.path(first), profile(3))
    assert_holds(service.path(second), profile(6, offset=1))


def test_offline_file_is_withdrawn_apart_from_its_run_and_the_operator_is_told(service):
    service.deliver(b"".join(map(profile, (3, 6, 9, 12))))
    run, offline = service.products(None)
    assert withdraw(service, offline).related == [run]
    service.deliver(profile(15))
    assert (spans(service.products()), service.products("OFFL")) == ([(3, 15)], [])


def test_known_bytes_never_undo_a_withdrawal_and_new_bytes_do(open_service):
    service, name = open_service(), name_of("AUX_O3PPWL")
    old, bad, good = map(soft_calibration, range(3))
    slow = service.receive(soft_calibration(9), name)
    for content in (old, bad):
        service.deliver(content, name)
    (product,) = service.products(None)
    withdraw(service, product)
    for delivery in (slow, service.receive(old, name), service.receive(archive([(name, bad)]), "again.tar")):
        assert "is withdrawn, and stays so" in service.process(delivery).warnings[-1]
        assert service.products(None) == []
    assert reinstate(service, product).record.product == product
    withdraw(service, product)
    service.deliver(good, name)
    assert service.path(service.products(None)[0].files[0]).read_bytes() == good


def test_regridded_copy_is_named_and_stays_withdrawn_by_itself(open_service):
    service, content = open_service(regrid="AUX_NISE__=N32"), snow()
    service.deliver(content, NISE)
    original, copy = service.products(None)
    assert withdraw(service, copy).related == [original]
    service.deliver(content, NISE)
    assert service.products(None) == [original]


def test_baseline_keeps_a_product_in_and_never_brings_a_withdrawn_one_back(service):
    for day in (1, 2):
        service.deliver(configuration(day), name_of("CFG_AER_AI", f"2020010{day}T000000"))
    old, new = service.products(None)
    change(service, activation.activate, old)
    scheduled = change(service, activation.activate, new, datetime.now(UTC) + timedelta(days=1))
    with pytest.raises(ConflictError, match="baseline remove"):
        withdraw(service, old)
    with pytest.raises(ConflictError, match=f"baseline cancel {scheduled.number}"):
        withdraw(service, new)
    change(service, activation.activate, new)
    withdraw(service, old)
    with pytest.raises(ConflictError, match="auxstage reinstate"):
        change(service, activation.roll_back, 1)
    again = service.deliver(configuration(1), old.name, activate=True)
    assert "not activated: it is withdrawn" in again.warnings[-1]
    assert not reinstate(service, old).record.product.is_candidate
    change(service, activation.roll_back, 1)


def test_rollback_does_not_pin_withdrawn_bytes_that_were_corrected_since(service):
    service.deliver(soft_calibration(0), name_of("AUX_O3PPWL"))
    (product,) = service.products(None)
    change(service, activation.pin, product)
    change(service, activation.remove, [product.id])
    withdraw(service, product)
    service.deliver(soft_calibration(1), product.name)
    with pytest.raises(ConflictError, match="corrected since"):
        change(service, activation.roll_back, 1)


def test_withdrawal_is_not_overwritten_by_an_assembly_that_was_under_way(open_service):
    service = open_service(met_packaging="split")
    service.deliver(profile(3))
    (run,), further = service.products(), service.receive(profile(6))

    def is_converted():
        with service.catalog.read() as tx:
            return deliveries.get(tx, further).converted_at

    with ThreadPoolExecutor(1) as beside:
        assembling = beside.submit(service.process, further)
        eventually(is_converted)
        withdraw(service, run)
    assert (assembling.result().state, service.products()) == ("done", [])


def test_delivering_a_registered_file_does_not_undo_its_withdrawal(service):
    name, content = name_of("AUX_O3PPWL"), soft_calibration()
    body = json.dumps([{"name": name, "url": "file:///a", "sha256": hashlib.sha256(content).hexdigest()}])
    listed = entries.read_entries(body.encode(), service.deployment.own_missions, None)
    withdraw(
        service, *registration.register(service.deployment, listed, "anna", None, activate=False).products
    )
    assert "is withdrawn" in service.deliver(content, name).warnings[-1]
    assert service.products(None) == []
