from itertools import permutations

import netCDF4
import pytest

from tests.forecast_files import assert_holds, changed, profile, spans, surface
from tests.lifecycle.operator_actions import withdraw, withdraw_delivery

OPERATIONAL, SUITE, ERA5 = "ecmf/od/oper/0001", "ecmf/od/oper/0078", "ecmf/ea/oper/0001"
KEYS = {OPERATIONAL: {}, SUITE: {"expver": "0078"}, ERA5: {"marsClass": "ea"}}
STEPS = (3, 6, 9, 12)


def run_of(origin, steps=STEPS):
    offset = list(KEYS).index(origin)
    return changed(b"".join(profile(step, offset=offset) for step in steps), **KEYS[origin])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [*list(permutations(KEYS))[::2], "in one file"])
def test_origins_never_share_a_run_in_any_order(service, order):
    for content in [b"".join(map(run_of, KEYS))] if order == "in one file" else map(run_of, order):
        assert service.deliver(content).state == "done"
    found = service.products(None)
    assert sorted((product.file_class, product.origin) for product in found) == [
        ("NRTI", OPERATIONAL),
        ("OFFL", OPERATIONAL),
        ("TEST", ERA5),
        ("TEST", SUITE),
    ]
    for product in found:
        steps = [STEPS] if product.file_class == "OFFL" else [[step] for step in STEPS]
        for file, its_steps in zip(product.files, steps, strict=True):
            assert_holds(service.path(file), run_of(product.origin, its_steps))
            with netCDF4.Dataset(service.path(file)) as dataset:
                keys = (
                    dataset.origin_centre,
                    dataset.origin_class,
                    dataset.origin_stream,
                    dataset.origin_expver,
                )
            assert "/".join(keys) == product.origin


@pytest.mark.both_backends
def test_another_origin_neither_fills_a_hole_nor_ends_a_withdrawal(service):
    service.deliver(run_of(OPERATIONAL, (3, 9)))
    assert "is not operational" in service.deliver(run_of(SUITE, [6])).warnings[0]
    early, late = service.products()
    assert spans([early, late]) == [(3, 3), (9, 9)]
    assert withdraw(service, early).related == []
    service.deliver(run_of(SUITE, [3]))
    assert (service.products(), spans(service.products("TEST"))) == ([late], [(3, 6)])


def test_fields_of_another_origin_never_complete_a_step(service):
    service.deliver(surface(3, [134, 206, 31, 141]))
    service.deliver(changed(surface(3, [165, 166]), expver="0078"))
    assert (service.products(None), service.waits()) == ([], ["u10, v10"])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [1, -1])
def test_of_two_operational_streams_the_main_one_has_the_run(service, order):
    contents = [profile(3), changed(profile(3, offset=1) + profile(6, offset=1), stream="enfo")]
    *_, last = map(service.deliver, contents[::order])
    (product,) = service.products(None)
    assert (product.origin, spans([product])) == (OPERATIONAL, [(3, 3)])
    assert_holds(service.path(product.files[0]), profile(3))
    assert "leaves out ecmf/od/enfo/0001" in last.warnings[-1]


def test_converted_file_of_another_origin_is_not_operational_under_any_name(open_service):
    elsewhere, service = open_service("elsewhere"), open_service()
    elsewhere.deliver(run_of(SUITE, [3]))
    (file,) = elsewhere.products("TEST")[0].files
    service.deliver(elsewhere.path(file).read_bytes(), file.name.replace("_TEST_", "_NRTI_"))
    assert [(product.file_class, product.origin) for product in service.products(None)] == [("TEST", SUITE)]


def test_origin_that_a_pack_makes_operational_keeps_its_earlier_run_apart(open_service, tmp_path):
    open_service().deliver(run_of(ERA5, [3]))
    (packs := tmp_path / "packs").mkdir()
    (packs / "own.toml").write_text('name = "S5P"\n[origins]\noperational = ["ecmf/ea"]\n')
    service = open_service(packs=packs)
    service.deliver(run_of(ERA5, [3, 6]))
    last = service.deliver(run_of(ERA5, [9]))
    assert (last.warnings, spans(service.products())) == ([], [(3, 9)])
    withdraw_delivery(service, last)
    assert (spans(service.products()), spans(service.products("TEST"))) == ([(3, 6)], [(3, 3)])


@pytest.mark.slow
def test_warning_says_why_the_offline_file_of_a_lesser_stream_goes(service):
    service.deliver(changed(run_of(OPERATIONAL), stream="enfo"))
    assert "as its run now has another origin" in service.deliver(profile(3, offset=1)).warnings[0]
