import random
import re
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest

from tests.forecast_files import assert_holds, decoded, geopotential, profile, read, spans, surface

pytestmark = pytest.mark.both_backends


def test_run_grows_under_one_id_and_its_name_follows(service):
    service.deliver(profile(6))
    (before,) = service.products()
    service.deliver(profile(3))
    (after,) = service.products()
    assert after.id == before.id
    assert after.name == "S5P_NRTI_AUX_MET_TP_20171128T150000_20171128T180000_20171128T120000.nc"
    assert after.files[1] == before.files[0]
    for file, step in zip(after.files, (3, 6), strict=True):
        assert_holds(service.path(file), profile(step))


@pytest.mark.parametrize("packaging", ["run", "split"])
def test_run_with_a_missing_step_never_covers_the_hole(open_service, packaging):
    service = open_service(met_packaging=packaging)
    service.deliver(profile(3) + profile(6) + profile(12))
    assert spans(service.products()) == [(3, 6), (12, 12)]
    service.deliver(profile(9))
    assert spans(service.products()) == [(3, 12)]


def test_split_packaging_is_two_products_of_one_file(open_service):
    service = open_service(met_packaging="split")
    service.deliver(b"".join(map(profile, range(48, 20, -3))))
    service.deliver(b"".join(map(profile, range(3, 19, 3))))
    assert spans(service.products()) == [(3, 12), (15, 48)]
    for product, steps in zip(service.products(), (range(3, 13, 3), range(15, 49, 3)), strict=True):
        (file,) = product.files
        assert file.name == product.name
        assert_holds(service.path(file), b"".join(map(profile, steps)))


def test_steps_on_different_grids_never_share_a_product(service):
    service.deliver(profile(3) + profile(6) + profile(9, order=48) + profile(12, order=48))
    assert spans(service.products()) == [(3, 6), (9, 12)]
    assert not service.products("OFFL")
    assert re.search(r"T\+9 is on the grid N48\S*, unlike the N32\S* of T\+3, T\+6", service.waits("OFFL")[0])


def test_offline_file_comes_with_the_last_of_its_four_steps(service):
    for step in (12, 15, 3, 9):
        service.deliver(profile(step, (1, 137)))
    assert not service.products("OFFL")
    service.deliver(profile(6, (1, 137)))
    ((file,),) = (product.files for product in service.products("OFFL"))
    assert file.name == "S5P_OFFL_AUX_MET_TP_20171128T150000_20171129T000000_20171128T120000.nc"
    assert_holds(service.path(file), b"".join(profile(step, (1, 137)) for step in (3, 6, 9, 12)))
    with netCDF4.Dataset(service.path(file)) as dataset:
        assert (dataset.processing_mode, dataset.validity_stop) == ("OFFL", "20171129T000000")


def test_surface_step_is_held_until_deliveries_complete_it(service):
    first = service.deliver(surface(3, [134, 206, 31, 141]))
    assert (first.state, service.products(), service.waits()) == ("done", [], ["u10, v10"])
    assert "held back: it waits for u10, v10" in first.warnings[-1]
    service.deliver(surface(3, [165, 166]))
    assert not service.waits()
    path = service.path(service.products()[0].files[0])
    assert_holds(path, surface(3, [134]), "sp")
    assert_holds(path, surface(3, [166]), "v10")


@pytest.mark.parametrize(
    ("setting", "first", "waits_for", "rest"),
    [
        ("3", (1, 137), "more levels", (60,)),
        ("2", (1, 60), "the lowest level, 137", (137,)),
        ("1-4", (1, 137), "levels 2-4", (2, 3, 4)),
    ],
)
def test_profile_is_held_until_it_has_its_levels(open_service, setting, first, waits_for, rest):
    service = open_service(met_levels=setting)
    service.deliver(profile(3, first))
    assert not service.products()
    assert waits_for in service.waits()[0]
    service.deliver(profile(3, rest))
    assert_holds(service.path(service.products()[0].files[0]), profile(3, first + rest))


def test_held_step_is_released_when_the_setting_allows_it(open_service):
    open_service(met_levels=91).deliver(profile())
    service = open_service(met_levels=1)
    service.pipeline.release_held_steps()
    assert spans(service.products()) == [(3, 3)]


def test_field_that_comes_later_republishes_the_step(service):
    service.deliver(surface(3))
    service.deliver(surface(3, [243]))
    assert {"sp", "fal"} < set(read(service.path(service.products()[0].files[0])))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("z_first", [True, False])
def test_every_surface_file_carries_z_whichever_came_first(service, z_first):
    contents = [geopotential(), b"".join(map(surface, (3, 6, 9, 12)))]
    for content in contents if z_first else contents[::-1]:
        assert service.deliver(content).state == "done"
    products = service.products(None)
    assert spans(products) == [(3, 12), (3, 12)]
    expected = (decoded(geopotential())[0].exact / 9.80665).astype(np.float32)
    for file in (file for product in products for file in product.files):
        np.testing.assert_array_equal(read(service.path(file))["z"], expected)


def test_correction_replaces_the_step_everywhere_and_the_past_stays(service):
    run = [profile(step) for step in (3, 6, 9, 12)]
    then = service.deliver(b"".join(run)).ended_at
    before = service.products(None)
    run[1] = profile(6, offset=5)
    service.deliver(run[1])
    near_real_time, offline = after = service.products(None)
    assert [(p.id, p.name) for p in after] == [(p.id, p.name) for p in before]
    assert_holds(service.path(near_real_time.files[1]), run[1])
    assert_holds(service.path(offline.files[0]), b"".join(run))
    assert service.products(None, as_of=then) == before
    assert_holds(service.path(before[0].files[1]), profile(6))


@pytest.mark.parametrize(("padding", "state"), [(0, "duplicate"), (8, "done")])
def test_what_was_seen_before_never_undoes_a_correction(service, padding, state):
    service.deliver(profile())
    service.deliver(profile(offset=5))
    corrected = service.products()
    assert service.deliver(profile() + bytes(padding)).state == state
    assert service.products() == corrected


def test_old_values_in_a_new_file_never_undo_a_correction(service):
    for content in (profile(3, [1]), profile(3, [137]), profile(3, [137], offset=5), profile(3, [1, 137])):
        service.deliver(content)
    assert_holds(service.path(service.products()[0].files[0]), profile(3, [1]) + profile(3, [137], offset=5))


def test_new_combination_of_known_values_is_a_correction(service):
    for offsets in ((0, 0), (5, 5), (5, 0)):
        content = profile(3, [1], offset=offsets[0]) + profile(3, [137], offset=offsets[1])
        assert service.deliver(content).warnings == []
    assert_holds(service.path(service.products()[0].files[0]), content)
    (warning,) = service.deliver(profile(3, [1])).warnings
    assert "changes nothing" in warning


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", [1, -1])
def test_z_of_the_surface_beats_that_of_level_1_in_any_order(service, order):
    for content in [geopotential(edition=1), surface(), geopotential(height=19000, level=1)][::order]:
        service.deliver(content)
    expected = (decoded(geopotential(edition=1))[0].exact / 9.80665).astype(np.float32)
    np.testing.assert_array_equal(read(service.path(service.products()[0].files[0]))["z"], expected)


def test_later_arrival_wins_even_if_it_is_converted_first(service):
    earlier, later = service.receive(profile()), service.receive(profile(offset=5))
    service.process(later)
    service.process(earlier)
    assert_holds(service.path(service.products()[0].files[0]), profile(offset=5))


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(4))
def test_order_repetition_and_concurrency_do_not_matter(open_service, seed):
    service, rng = open_service(met_levels="1,137"), random.Random(seed)
    pieces = [profile(step, [level]) for step in (3, 6, 9, 12, 18) for level in (1, 137)]
    pieces += [profile(15, [1]), *rng.sample(pieces, 3)]
    rng.shuffle(pieces)
    with ThreadPoolExecutor(3) as pool:
        states = [delivery.state for delivery in pool.map(service.deliver, pieces)]
    assert sorted(states) == ["done"] * 11 + ["duplicate"] * 3
    assert spans(service.products()) == [(3, 12), (18, 18)]
    files = [file for product in service.products() for file in product.files]
    for file, step in zip(files, (3, 6, 9, 12, 18), strict=True):
        assert_holds(service.path(file), profile(step, (1, 137)))
    offline = b"".join(profile(step, (1, 137)) for step in (3, 6, 9, 12))
    assert_holds(service.path(service.products("OFFL")[0].files[0]), offline)
