import gzip
from datetime import timedelta

import numpy as np
import pytest

from auxstage.baselines import activation
from auxstage.catalog import baselines
from auxstage.errors import ConflictError
from auxstage.lifecycle import retention
from tests.forecast_files import RUN, assert_holds, changed, profile, read, spans
from tests.inputs import configuration, name_of, snow, soft_calibration
from tests.lifecycle.operator_actions import (
    change,
    reinstate,
    reinstate_delivery,
    withdraw,
    withdraw_delivery,
)

CALIBRATION, NISE = name_of("AUX_O3PPWL"), "NISE_SSMISF18_20171128.HDFEOS"
DAY = timedelta(days=1)


def run(*steps, offset=0):
    return b"".join(profile(step, offset=offset) for step in steps)


of_both_kinds = pytest.mark.parametrize(
    ("name", "make"),
    [("forecast", lambda seed: run(15, offset=seed)), (CALIBRATION, soft_calibration)],
    ids=["assembled", "whole"],
)


def content_of(service, file_class=None):
    ((file,),) = (product.files for product in service.products(file_class))
    return service.path(file).read_bytes()


def pass_days(service, clock, days):
    for _ in range(days):
        clock.now += DAY
        retention.apply(service.deployment, "anna")


@pytest.mark.both_backends
def test_original_returns_when_its_bad_correction_is_withdrawn_and_the_past_stays(service):
    service.deliver(run(3, 6, 9, 12))
    original = service.products(None)
    correction = service.deliver(run(6, offset=1))
    corrected = service.products(None)
    outcome = withdraw_delivery(service, correction)
    assert service.products(None) == original
    assert outcome.gone == [corrected[0].files[1], corrected[1].files[0]]
    assert outcome.come == [original[0].files[1], original[1].files[0]]
    assert service.products(None, as_of=correction.ended_at) == corrected
    reinstate_delivery(service, correction)
    assert service.products(None) == corrected


@of_both_kinds
def test_sender_of_an_original_that_changes_nothing_is_told_the_remedy(service, name, make):
    service.deliver(make(0), name)
    correction = service.deliver(make(1), name)
    (warning,) = service.deliver(make(0), name).warnings
    assert f"`auxstage deliveries withdraw {correction.id}`" in warning


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("name", "make"), [("forecast", profile), (CALIBRATION, soft_calibration)])
@pytest.mark.both_backends
def test_repeats_of_a_withdrawn_delivery_go_and_come_with_it(service, name, make):
    first = service.deliver(make(), name)
    before = service.products(None)
    earlier_repeat = service.deliver(make(), name)
    withdraw_delivery(service, first)
    for content, suffix in ((make(), ""), (gzip.compress(make()), ".gz")):
        repeat = service.deliver(content, name + suffix)
        assert (repeat.state, service.products(None)) == ("duplicate", [])
        assert f"`auxstage deliveries reinstate {first.id}`" in repeat.warnings[0]
    with pytest.raises(ConflictError, match=first.id):
        reinstate_delivery(service, earlier_repeat)
    with pytest.raises(ConflictError, match=f"deliveries reinstate {first.id}"):
        reinstate(service, before[0])
    reinstate_delivery(service, first)
    assert service.products(None) == before


def test_repeat_is_known_although_the_withdrawn_delivery_stated_less_of_its_origin(service):
    first = service.deliver(changed(run(3, 6), deleteLocalDefinition=1))
    withdraw_delivery(service, first)
    assert (service.deliver(run(3, 6)).state, service.products(None)) == ("duplicate", [])
    assert "as the withdrawn" in service.deliver(run(3)).warnings[-1]
    assert service.deliver(changed(run(3, 6), marsClass="ea")).state == "done"


def test_operator_is_told_if_another_delivery_brought_the_same_data(service):
    first, second = service.deliver(run(3, 6)), service.deliver(run(6, 9), "again")
    (warning,) = withdraw_delivery(service, first).warnings
    assert f"`auxstage deliveries withdraw {second.id}`" in warning
    assert spans(service.products()) == [(6, 9)]


def test_only_an_ended_delivery_that_brought_something_is_withdrawn_and_only_once(service):
    done = service.deliver(run(3))
    with pytest.raises(ConflictError, match="is not withdrawn"):
        reinstate_delivery(service, done)
    withdraw_delivery(service, done)
    with pytest.raises(ConflictError, match=r"was withdrawn at .* by anna"):
        withdraw_delivery(service, done)
    with pytest.raises(ConflictError, match="was rejected"):
        withdraw_delivery(service, service.deliver(b"nonsense"))


@pytest.mark.slow
def test_regridded_copy_follows_the_withdrawal(open_service):
    service = open_service(regrid="AUX_NISE=O16")
    first = service.deliver(snow(seed=1), NISE)
    original = service.products(None)
    withdraw_delivery(service, service.deliver(snow(seed=2), NISE))
    assert service.products(None) == original
    withdraw_delivery(service, first)
    assert service.products(None) == []


@pytest.mark.slow_after_first
@of_both_kinds
@pytest.mark.both_backends
def test_withdrawn_product_goes_again_with_the_correction_that_brought_it_back(service, name, make):
    service.deliver(make(0), name)
    (product,) = service.products(None)
    withdraw(service, product)
    withdraw_delivery(service, service.deliver(make(1), name))
    assert service.products(None) == []
    reinstate(service, product)
    assert service.products(None) == [product]


@pytest.mark.slow_after_first
@of_both_kinds
@pytest.mark.both_backends
def test_retention_keeps_what_a_correction_displaced_for_the_stated_time(open_service, clock, name, make):
    clock.now = RUN + timedelta(hours=6)
    service = open_service(clock=clock, keep_corrected="4d")
    service.deliver(make(0), name)
    original = content_of(service)
    correction = service.deliver(make(1), name)
    pass_days(service, clock, 3)
    assert withdraw_delivery(service, correction).warnings == []
    assert content_of(service) == original

    pass_days(service, clock, 3)
    reinstate_delivery(service, correction)
    pass_days(service, clock, 6)
    (warning,) = withdraw_delivery(service, correction).warnings
    assert "its bytes are deleted. Have it delivered again" in warning
    assert service.products(None) == []
    service.deliver(make(0), name)
    # A file that is converted anew has another creation time.
    np.testing.assert_equal(read(content_of(service)), read(original))


def members(service, mode):
    with service.catalog.read() as tx:
        return [product.files for product in baselines.active_members(tx, "S5P", [mode]).values()]


@pytest.mark.slow_after_first
@of_both_kinds
def test_pin_of_a_withdrawn_correction_gives_way_to_the_earlier_pin(service, name, make):
    pinned = []
    for seed in (0, 1):
        delivery = service.deliver(make(seed), name)
        change(service, activation.pin, service.products(None)[0])
        pinned.append(members(service, "RPRO"))
    withdraw_delivery(service, delivery)
    assert members(service, "RPRO") == pinned[0] != pinned[1]
    reinstate_delivery(service, delivery)
    assert members(service, "RPRO") == pinned[1]


def test_table_that_a_withdrawn_one_replaced_returns_even_if_that_was_removed(service):
    service.deliver(configuration(1), name_of("CFG_AER_AI"), activate=True)
    first = members(service, "NRTI")
    later = service.deliver(configuration(2), name_of("CFG_AER_AI", "20210101T000000"), activate=True)
    change(service, activation.remove, [later.filename])
    assert members(service, "NRTI") == []
    assert len(withdraw_delivery(service, later).baselines) == 1
    assert members(service, "NRTI") == first


@pytest.mark.both_backends
def test_activation_goes_with_the_duplicate_that_asked_for_it_unless_an_operator_did_too(service):
    service.deliver(configuration(1), name_of("CFG_AER_AI"), activate=True)
    first, name = members(service, "NRTI"), name_of("CFG_AER_AI", "20210101T000000")
    _, duplicate = (service.deliver(configuration(2), name, activate=wish) for wish in (False, True))
    second = members(service, "NRTI")
    withdraw_delivery(service, duplicate)
    assert members(service, "NRTI") == first != second
    change(service, activation.activate, service.products("OPER")[1])
    reinstate_delivery(service, duplicate)
    withdraw_delivery(service, duplicate)
    assert members(service, "NRTI") == second


@pytest.mark.slow
def test_withdrawing_the_odd_delivery_cures_a_mix_of_levels(service):
    usual, odd = range(47, 138), [*range(41, 47), *range(132, 138)]
    mistake = service.deliver(profile(6, odd, offset=1), "twelve levels")
    steps = [profile(step, usual) for step in (3, 6, 9, 12)]
    warnings = service.deliver(b"".join(steps)).warnings
    remedy = f"`auxstage deliveries withdraw {mistake.id}`"
    (wait,) = service.waits("OFFL")
    assert "T+6 has 97 levels, with 41-46, unlike the 91 of T+3, T+9, T+12" in wait
    assert remedy in wait
    assert any(
        "T+6" in warning and "mix of 97 levels" in warning and remedy in warning for warning in warnings
    )
    withdraw_delivery(service, mistake)
    assert (spans(service.products()), service.waits("OFFL")) == ([(3, 12)], [])
    assert_holds(content_of(service, "OFFL"), b"".join(steps))


@pytest.mark.slow
def test_correction_that_only_the_offline_file_held_can_be_reinstated(open_service, clock):
    service = open_service(clock=clock)
    service.deliver(run(3, 6, 9, 12))
    correction = service.deliver(run(6, offset=1))
    service.deliver(profile(3, run=RUN + DAY))
    corrected = service.products("OFFL")
    pass_days(service, clock, 4)
    withdraw_delivery(service, correction)
    pass_days(service, clock, 6)
    reinstate_delivery(service, correction)
    assert service.products("OFFL") == corrected
