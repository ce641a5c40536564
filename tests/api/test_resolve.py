"""The rules of Sentinel-5P, each by an example. Times are hours, and days are days, from one midnight."""

import pytest

from tests.reference import bundle, inf
from tests.reference_s5p import MET
from tests.reference_site import daily, forecast, hour, input_of, item, outcome, sites, table

SURFACE, TEMPERATURE, HUMIDITY = MET
NISE, FORECAST, ANALYSIS, METHANE = "AUX_NISE__", "AUX_CTMFCT", "AUX_CTMANA", "AUX_CTMCH4"
CALIBRATION, TERRAIN = "AUX_O3PPWL", "REF_DEM___"
ABSENT = ("absent",)


@pytest.fixture(scope="module")
def new_site(tmp_path_factory):
    with sites(tmp_path_factory.mktemp("data")) as new_site:
        yield new_site


@pytest.fixture
def site(new_site):
    return new_site()


@pytest.fixture(scope="module")
def any_site(new_site):
    return new_site()


def nominal(*items):
    return "nominal", *(it.name for it in items)


def fallback(*items):
    return "fallback", *(it.name for it in items)


def irradiance(start, type_="L1B_IR_UVN", file_class="OFFL"):
    return item(type_, hour(start), hour(start + 1.5), hour(start + 4), file_class)


def test_forecast_lists_the_steps_that_bracket_the_granule(site):
    steps = {step: forecast(SURFACE, 0, step, step) for step in range(3, 19, 3)}
    site.add(bundle(list(steps.values())))
    for start, stop, listed in [(7, 8, [6, 9]), (6, 9, [6, 9]), (8, 10, [6, 9, 12]), (9, 9, [9])]:
        assert outcome(site.resolve("AER_AI", "NRTI", start, stop), SURFACE) == nominal(
            *map(steps.get, listed)
        )


def test_three_hours_between_two_offline_files_are_no_hole(site):
    site.add(*(runs := [forecast(SURFACE, run, 3, 12, "OFFL") for run in (0, 12)]))
    assert outcome(site.resolve("AER_AI", "OFFL", 13, 14), SURFACE) == nominal(*runs)
    assert outcome(site.resolve("AER_AI", "OFFL", 10, 12), SURFACE) == nominal(runs[0])


def test_forecast_on_one_side_of_the_granule_or_around_a_hole_is_absent(site):
    site.add(*(forecast(SURFACE, run, 3, 12, "OFFL") for run in (0, 24)))
    for start, stop in [(11, 13), (26, 28), (11, 28)]:
        assert outcome(site.resolve("AER_AI", "OFFL", start, stop), SURFACE) == ABSENT


def test_step_of_overlapping_files_comes_from_the_newest_run(site):
    old, new = forecast(SURFACE, 0, 3, 24, "OFFL"), forecast(SURFACE, 12, 3, 12, "OFFL")
    site.add(new, old)
    assert outcome(site.resolve("AER_AI", "OFFL", 16, 17), SURFACE) == nominal(new)
    assert outcome(site.resolve("AER_AI", "OFFL", 13, 14), SURFACE) == nominal(old, new)


def test_nrti_types_come_from_the_newest_run_that_has_all_that_the_processor_takes(site):
    site.add(*(forecast(type_, 0) for type_ in MET), forecast(SURFACE, 12), forecast(TEMPERATURE, 12))
    for processor, run in [("CO", 0), ("FRESCO", 12)]:
        answer = site.resolve(processor, "NRTI", 16, 17)
        for type_ in (SURFACE, TEMPERATURE):
            assert outcome(answer, type_) == nominal(forecast(type_, run))
            assert input_of(answer, type_)["age"] == (16 - run) * 3600


def test_nrti_types_go_their_own_ways_if_no_run_has_them_all(site):
    site.add(surface := forecast(SURFACE, 12), temperature := forecast(TEMPERATURE, 0))
    answer = site.resolve("FRESCO", "NRTI", 16, 17)
    assert outcome(answer, SURFACE) == nominal(surface)
    assert outcome(answer, TEMPERATURE) == nominal(temperature)


def test_humidity_alone_falls_back_to_its_nearest_step_and_never_to_the_future(site):
    steps = {type_: [forecast(type_, 0, step, step) for step in (3, 6)] for type_ in MET}
    site.add(*map(bundle, steps.values()), forecast(HUMIDITY, 24))
    answer = site.resolve("CO", "NRTI", 20, 21)
    assert [outcome(answer, type_) for type_ in MET] == [ABSENT, ABSENT, fallback(steps[HUMIDITY][1])]
    assert outcome(site.resolve("CO", "NRTI", 2, 3), HUMIDITY) == ABSENT


def test_model_lists_the_days_of_the_widened_window_and_one_more_on_each_side(site):
    site.add(bundle(days := [daily(FORECAST, day) for day in range(5)]))
    assert outcome(site.resolve("NO2", "NRTI", 48.5, 49), FORECAST) == nominal(*days[1:4])
    assert outcome(site.resolve("NO2", "NRTI", 48.4, 49), FORECAST) == nominal(*days[0:4])


def test_adjacent_day_comes_from_another_product_only_if_need_be(site):
    old, new = ([daily(FORECAST, first + day, 24 * first) for day in range(5)] for first in (0, 1))
    site.add(bundle(old), bundle(new), daily(FORECAST, 2, generated=99))
    assert outcome(site.resolve("NO2", "OFFL", 30, 31), FORECAST) == nominal(old[0], *new[:2])


def test_newest_loose_days_serve_across_midnight_as_nominal(site):
    days = [daily(FORECAST, day, generated=5) for day in range(5)]
    site.add(*days, *(daily(FORECAST, day) for day in range(5)))
    assert outcome(site.resolve("NO2", "OFFL", 47, 49), FORECAST) == nominal(*days[:4])


@pytest.mark.parametrize("mode", ["NRTI", "OFFL"])
def test_reissued_days_are_not_mixed_with_a_day_of_the_tar_that_they_replace(site, mode):
    reissued = [daily(METHANE, day, generated=9) for day in (0, 1)]
    site.add(bundle([daily(METHANE, day) for day in (0, 1)]), *reissued)
    assert outcome(site.resolve("CO", mode, 10, 11), METHANE) == nominal(*reissued)


@pytest.mark.parametrize("mode", ["NRTI", "OFFL"])
def test_methane_days_that_leave_part_of_the_granule_open_are_absent(site, mode):
    site.add(daily(METHANE, 0), daily(METHANE, 2))
    assert outcome(site.resolve("CO", mode, 23, 25), METHANE) == ABSENT


def test_model_falls_back_to_the_nearest_file_of_the_latest_that_has_started(site):
    site.add(bundle(days := [daily(FORECAST, day) for day in range(3)]), daily(FORECAST, 5))
    assert outcome(site.resolve("NO2", "NRTI", 119, 120), FORECAST) == fallback(days[-1])
    assert outcome(site.resolve("NO2", "NRTI", -1, 0), FORECAST) == ABSENT


def test_reissued_old_day_does_not_win_the_fallback(site):
    site.add(bundle(days := [daily(FORECAST, day) for day in range(5)]), daily(FORECAST, 1, generated=99))
    assert outcome(site.resolve("NO2", "NRTI", 125, 126), FORECAST) == fallback(days[-1])


def test_reprocessing_takes_an_analysis_then_a_forecast_then_the_latest_of_either(site):
    forecasts = [daily(FORECAST, day, generated=9) for day in (0, 2, 6)]
    analyses = [daily(ANALYSIS, day) for day in (0, 4)]
    site.add(*forecasts, *analyses)
    assert [outcome(site.resolve("NO2", "RPRO", h, h + 1), FORECAST) for h in (10, 58, 130, 178)] == [
        nominal(analyses[0]),
        nominal(forecasts[1]),
        fallback(analyses[1]),
        fallback(forecasts[2]),
    ]
    assert outcome(site.resolve("NO2", "OFFL", 10, 11), FORECAST) == nominal(forecasts[0])


def test_of_two_files_with_one_validity_only_the_newer_is_listed(site):
    old, new = (item("AUX_CTM_CO", hour(-4000), hour(4760), hour(generated)) for generated in (0, 1))
    site.add(new, old, next_year := item("AUX_CTM_CO", hour(1000), hour(9760), hour(0)))
    assert outcome(site.resolve("CO", "OFFL", 10, 11), "AUX_CTM_CO") == nominal(new)
    assert outcome(site.resolve("CO", "NRTI", 10, 11), "AUX_CTM_CO") == nominal(new, next_year)


def test_snow_is_the_newest_issue_of_the_latest_day_and_never_a_reissued_old_day(site):
    newest = daily(NISE, 1, generated=60)
    site.add(daily(NISE, 0, generated=99), daily(NISE, 1, generated=50), newest, daily(NISE, 9))
    assert outcome(site.resolve("NO2", "NRTI", 70, 71), NISE) == nominal(newest)
    assert outcome(site.resolve("NO2", "NRTI", 119, 120), NISE) == nominal(newest)
    assert outcome(site.resolve("NO2", "NRTI", 120, 121), NISE) == fallback(newest)


def test_stale_or_absent_snow_counts_only_without_surface_fields_and_no2_needs_one_of_them(site):
    site.activate_tables()
    site.add(forecast(TEMPERATURE, 0), daily(FORECAST, 0), irradiance(0), surface := forecast(SURFACE, 0))

    def state(processor="NO2"):
        answer = site.resolve(processor, "NRTI", 10, 11)
        return answer["status"], input_of(answer, NISE)["status"], input_of(answer, NISE)["counts"]

    assert state() == ("ready", "absent", False)
    site.add(stale := daily(NISE, -9))
    assert state() == ("ready", "fallback", False)
    site.end(surface)
    assert state() == ("degraded", "fallback", True)
    site.end(stale)
    assert (state(), state("FRESCO")) == (("blocked", "absent", True), ("degraded", "absent", True))


def test_irradiance_is_the_nearest_offline_one_even_if_it_comes_later(site):
    site.add(irradiance(-14), later := irradiance(11), irradiance(0, file_class="NRTI"))
    assert outcome(site.resolve("AER_AI", "NRTI", 0, 1), "L1B_IR_UVN") == nominal(later)


def test_file_of_the_class_test_never_reaches_a_processor(site):
    site.add(*(daily(type_, 0, file_class="TEST") for type_ in (NISE, FORECAST, ANALYSIS, *MET)))
    site.add(irradiance(0, file_class="TEST"), test := table(TERRAIN, file_class="TEST"))
    refused = site.api.post("/baselines/activate", json={"products": [test.name], "reason": "A test"})
    assert refused.is_client_error
    for mode in ("NRTI", "OFFL", "RPRO"):
        assert {it["status"] for it in site.resolve("NO2", mode, 10, 11)["inputs"]} == {"absent"}


def test_pinned_calibration_serves_reprocessing_alone_and_where_it_is_valid(site):
    pinned, newest = item(CALIBRATION, -inf, hour(24), hour(0)), table(CALIBRATION, hour(1))
    site.add(newest)
    site.pin(pinned)
    assert outcome(site.resolve("O3__PR", "RPRO", 10, 11), CALIBRATION) == nominal(pinned)
    assert outcome(site.resolve("O3__PR", "RPRO", 24, 25), CALIBRATION) == nominal(newest)
    assert outcome(site.resolve("O3__PR", "OFFL", 10, 11), CALIBRATION) == nominal(newest)


def test_pin_that_meets_only_part_of_the_granule_still_applies(site):
    site.add(table(CALIBRATION, hour(1)))
    site.pin(pinned := item(CALIBRATION, -inf, hour(24), hour(0)))
    assert outcome(site.resolve("O3__PR", "RPRO", 23, 25), CALIBRATION) == nominal(pinned)


def test_correction_does_not_move_a_pin(site):
    site.pin(pinned := table(CALIBRATION))
    site.correct(pinned)
    for mode, issue in [("RPRO", 0), ("OFFL", 1)]:
        [product] = input_of(site.resolve("O3__PR", mode, 10, 11), CALIBRATION)["products"]
        assert product["files"][0]["url"] == f"file:///archive/{issue}/{pinned.name}"


def test_mode_takes_the_table_of_its_own_class_else_the_operational_one(site):
    site.activate(common := table("CFG_NO2___", hour(1)), own := table("CFG_NO2___", hour(0), "NRTI"))
    assert outcome(site.resolve("NO2", "NRTI", 10, 11), "CFG_NO2___") == nominal(own)
    assert outcome(site.resolve("NO2", "OFFL", 10, 11), "CFG_NO2___") == nominal(common)


def test_every_table_of_the_baseline_that_is_valid_for_the_granule_is_listed(site):
    site.activate(always := table(TERRAIN), later := table(TERRAIN, s=hour(24)))
    assert outcome(site.resolve("NO2", "OFFL", 23, 25), TERRAIN) == nominal(always)
    assert outcome(site.resolve("NO2", "OFFL", 24, 25), TERRAIN) == nominal(always, later)


@pytest.mark.parametrize("file_class", ["OPER", "OFFL"])
def test_granule_across_a_change_of_tables_gets_both(site, file_class):
    before, after = table(TERRAIN, e=hour(24)), table(TERRAIN, file_class=file_class, s=hour(24))
    site.activate(before, after)
    assert outcome(site.resolve("NO2", "OFFL", 23, 25), TERRAIN) == nominal(before, after)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"processor": "N02"}, "NO2"),
        ({"processor": "AER_A"}, "AER_AI"),
        ({"mode": "OFL"}, "OFFL"),
        ({"mission": "S5"}, "S5P"),
        ({"processor": "NP_BD3", "mode": "NRTI"}, "OFFL"),
        ({"stop": "2021-02-28"}, "before start"),
        ({"start": "yesterday"}, "not a time"),
        ({"start": "2021-02-30"}, "2021-02-30"),
        ({"as_of": "2999-01-01"}, "in the future"),
        ({"asof": "2021-01-01"}, "asof"),
    ],
)
def test_mistake_in_a_resolution_is_refused_alone_and_in_a_batch(any_site, mistake, advice):
    good = {"start": "2021-03-01", "stop": "2021-03-02"}
    query = {"processor": "NO2", "mode": "OFFL", **good} | mistake
    batch = {key: value for key, value in query.items() if key not in good}
    batch["granules"] = [*[good] * 600, {key: query[key] for key in good}]
    for response in (any_site.api.get("/resolve", params=query), any_site.api.post("/resolve", json=batch)):
        assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
        assert advice in response.json()["detail"]


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        ("FOR AUX_NISA SELECT LastCreated OPTIONAL", "AUX_NISE__"),
        ("FOR AUX_NISE SELECT LastCreated OR FOR AUX_CTMFTC SELECT LastCreated", "AUX_CTMFCT"),
        ("FOR AUX_NISE SELECT LatestValCovr(0, 0)", "LatestValCover"),
        ("FOR AUX_NISE/fileClass:OPR SELECT LastCreated", "OPER"),
        ("FOR AUX_NISE/fileClas:OPER SELECT LastCreated", "fileClass"),
        ("FOR AUX_NISE SELECT ValIntersect(-3 d, 0)", "no window"),
    ],
)
def test_mistake_in_a_rule_never_comes_back_as_nothing_found(any_site, rule, advice):
    response = any_site.api.get("/select", params={"rule": rule, "start": "2021-03-01", "stop": "2021-03-02"})
    assert response.status_code == 422
    assert advice in response.json()["detail"]


def test_bare_number_is_days_in_a_rule_and_refused_outside_one(site):
    site.add(snow := daily("AUX_NISE__", 0))
    window = {"start": "2021-03-03", "stop": "2021-03-04"}
    found = site.get("/select", rule="for aux_nise select valintersect(2, 0)", **window)
    assert [product["name"] for product in found["products"]] == [snow.name]
    refused = site.api.get("/select", params={"type": NISE, "policy": "ValIntersect", "t0": "2", **window})
    assert (refused.status_code, "Give a unit" in refused.json()["detail"]) == (422, True)
