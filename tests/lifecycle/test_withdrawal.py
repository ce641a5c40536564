import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from auxstage.baselines import activation
from auxstage.catalog import audit, deliveries, products
from auxstage.errors import ConflictError
from auxstage.lifecycle import withdrawal
from auxstage.products import entries, registration
from tests.forecast_files import assert_holds, geopotential, profile, surface
from tests.forecasts.test_assembly import spans
from tests.inputs import archive, configuration, name_of, snow, soft_calibration
from tests.serving import eventually

pytestmark = pytest.mark.both_backends

NISE = "NISE_SSMISF18_20171128.HDFEOS"


def withdraw(ground, product):
    return withdrawal.withdraw(ground.deployment, product.id, "anna", "Stripes")


def reinstate(ground, product):
    return withdrawal.reinstate(ground.deployment, product.id, "anna", "They were real")


def change(ground, action, argument, at=None):
    order = activation.BaselineChange(ground.deployment.own_missions.named("S5P"), "anna", "A test", at=at)
    with ground.catalog.write() as tx:
        if action in (activation.activate, activation.pin):
            argument = products.named(tx, argument.id)
        return action(tx, order, argument)


def test_withdrawn_run_stays_out_until_it_is_reinstated_with_the_steps_that_came(open_ground):
    ground = open_ground()
    first = ground.deliver(profile(3) + profile(6))
    (run,) = ground.products()
    withdraw(ground, run)
    assert "is withdrawn" in ground.deliver(profile(3) + profile(6)).warnings[0]
    assert "to be reinstated" in ground.deliver(profile(9) + profile(12) + profile(18)).warnings[0]
    ground = open_ground()
    ground.pipeline.release_held_steps()
    assert ground.products(None) == []
    assert ground.products(as_of=first.ended_at) == [run]

    assert reinstate(ground, run).record.product.id == run.id
    assert (spans(ground.products()), spans(ground.products("OFFL"))) == ([(3, 12), (18, 18)], [(3, 12)])
    assert not ground.waits()


def test_only_other_values_correct_a_withdrawn_run(ground):
    ground.deliver(surface(3))
    (run,) = ground.products()
    withdraw(ground, run)
    ground.deliver(geopotential() + surface(3, [243]))
    assert ground.products() == []
    ground.deliver(surface(3, offset=1))
    (back,) = ground.products()
    assert back.id == run.id
    assert_holds(ground.path(back.files[0]), surface(3, [134], offset=1), "sp")
    with ground.catalog.read() as tx:
        assert [entry.subject for entry in audit.newest(tx, "product.correct", None, 9).values()] == [
            run.name
        ]


def test_other_z_does_not_bring_a_withdrawn_run_back(ground):
    ground.deliver(geopotential() + surface(3))
    withdraw(ground, *ground.products())
    ground.deliver(geopotential(height=19000))
    assert ground.products() == []


def test_correction_brings_its_stretch_back_while_another_stays_withdrawn(open_ground):
    ground = open_ground()
    ground.deliver(b"".join(map(profile, (3, 6, 15, 18))))
    early, late = ground.products()
    withdraw(ground, early)
    withdraw(ground, late)
    ground.deliver(profile(3, offset=1.0))
    assert [product.id for product in ground.products()] == [early.id]


def test_offline_file_is_withdrawn_apart_from_its_run_and_the_operator_is_told(ground):
    ground.deliver(b"".join(map(profile, (3, 6, 9, 12))))
    run, offline = ground.products(None)
    assert withdraw(ground, offline).related == [run]
    ground.deliver(profile(15))
    assert (spans(ground.products()), ground.products("OFFL")) == ([(3, 15)], [])


def test_known_bytes_never_undo_a_withdrawal_and_new_bytes_do(open_ground):
    ground, name = open_ground(), name_of("AUX_O3PPWL")
    old, bad, good = map(soft_calibration, range(3))
    slow = ground.receive(soft_calibration(9), name)
    for content in (old, bad):
        ground.deliver(content, name)
    (product,) = ground.products(None)
    withdraw(ground, product)
    for delivery in (slow, ground.receive(old, name), ground.receive(archive([(name, bad)]), "again.tar")):
        assert "is withdrawn, and stays so" in ground.process(delivery).warnings[-1]
        assert ground.products(None) == []
    assert reinstate(ground, product).record.product == product
    withdraw(ground, product)
    ground.deliver(good, name)
    assert ground.path(ground.products(None)[0].files[0]).read_bytes() == good


def test_regridded_copy_is_named_and_stays_withdrawn_by_itself(open_ground):
    ground, content = open_ground(regrid="AUX_NISE__=N32"), snow()
    ground.deliver(content, NISE)
    original, copy = ground.products(None)
    assert withdraw(ground, copy).related == [original]
    ground.deliver(content, NISE)
    assert ground.products(None) == [original]


def test_baseline_keeps_a_product_in_and_never_brings_a_withdrawn_one_back(ground):
    for day in (1, 2):
        ground.deliver(configuration(day), name_of("CFG_AER_AI", f"2020010{day}T000000"))
    old, new = ground.products(None)
    change(ground, activation.activate, old)
    scheduled = change(ground, activation.activate, new, datetime.now(UTC) + timedelta(days=1))
    with pytest.raises(ConflictError, match="baseline remove"):
        withdraw(ground, old)
    with pytest.raises(ConflictError, match=f"baseline cancel {scheduled.number}"):
        withdraw(ground, new)
    change(ground, activation.activate, new)
    withdraw(ground, old)
    with pytest.raises(ConflictError, match="auxstage reinstate"):
        change(ground, activation.roll_back, 1)
    again = ground.deliver(configuration(1), old.name, activate=True)
    assert "not activated: it is withdrawn" in again.warnings[-1]
    assert not reinstate(ground, old).record.product.is_candidate
    change(ground, activation.roll_back, 1)


def test_rollback_does_not_pin_withdrawn_bytes_that_were_corrected_since(ground):
    ground.deliver(soft_calibration(0), name_of("AUX_O3PPWL"))
    (product,) = ground.products(None)
    change(ground, activation.pin, product)
    change(ground, activation.remove, [product.id])
    withdraw(ground, product)
    ground.deliver(soft_calibration(1), product.name)
    with pytest.raises(ConflictError, match="corrected since"):
        change(ground, activation.roll_back, 1)


def test_withdrawal_is_not_overwritten_by_an_assembly_that_was_under_way(open_ground):
    ground = open_ground(met_packaging="split")
    ground.deliver(profile(3))
    (run,), further = ground.products(), ground.receive(profile(6))

    def is_converted():
        with ground.catalog.read() as tx:
            return deliveries.get(tx, further).converted_at

    with ThreadPoolExecutor(1) as beside:
        assembling = beside.submit(ground.process, further)
        eventually(is_converted)
        withdraw(ground, run)
    assert (assembling.result().state, ground.products()) == ("done", [])


def test_delivering_a_registered_file_does_not_undo_its_withdrawal(ground):
    name, content = name_of("AUX_O3PPWL"), soft_calibration()
    body = json.dumps([{"name": name, "url": "file:///a", "sha256": hashlib.sha256(content).hexdigest()}])
    listed = entries.read_entries(body.encode(), ground.deployment.own_missions, None)
    withdraw(ground, *registration.register(ground.deployment, listed, "anna", None, activate=False).products)
    assert "is withdrawn" in ground.deliver(content, name).warnings[-1]
    assert ground.products(None) == []
