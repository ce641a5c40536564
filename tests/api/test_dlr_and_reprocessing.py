"""DLR's processors, and the irradiances of reprocessing: the cases that a user would check by eye."""

from dataclasses import replace

import pytest

from tests.reference_s5p import MET
from tests.reference_site import daily, forecast, hour, input_of, item, outcome, sites


@pytest.fixture(scope="module")
def new_site(tmp_path_factory):
    with sites(tmp_path_factory.mktemp("data")) as new_site:
        yield new_site


def background(stop, file_class="NRTI", generated=0):
    return item("AUX_BGSO2_", hour(stop - 96), hour(stop), hour(generated), file_class)


def irradiance(start, file_class, collection, generated=0):
    plain = item("L1B_IR_UVN", hour(start), hour(start + 1.5), hour(generated), file_class)
    return replace(plain, name=f"{plain.name[:51]}_07348_{collection}_020100{plain.name[51:]}")


def losers(answer, type_):
    return {loser["name"]: loser["reason"] for loser in input_of(answer, type_)["explanation"]["losers"]}


def test_the_background_is_the_last_of_the_mode_that_ends_before_the_granule(new_site):
    site = new_site()
    reissued, last, later, offline = (
        background(-48, generated=99),
        background(-24),
        background(12),
        background(0, "OFFL"),
    )
    site.add(reissued, last, later, offline)
    answer = site.resolve("SO2", "NRTI", 10, 11, explain=True)
    assert outcome(answer, "AUX_BGSO2_") == ("nominal", last.name)
    assert losers(answer, "AUX_BGSO2_") == {
        reissued.name: "ends earlier",
        later.name: "ends 2 h too late",
        offline.name: "class OFFL, not NRTI",
    }
    assert outcome(site.resolve("SO2", "NRTI", 200, 201), "AUX_BGSO2_") == ("fallback", later.name)
    absent = input_of(site.resolve("SO2", "RPRO", 10, 11, explain=True), "AUX_BGSO2_")
    assert "AUX_BGSO2_ of class RPRO that ends by 2021-03-01T10:00:00Z" in absent["explanation"]["remedy"]


def test_tm5_files_are_those_of_the_day_and_the_next(new_site):
    site, days = new_site(), [daily("AUX_CTMFCT", day) for day in range(-1, 3)]
    site.add(*days)
    assert outcome(site.resolve("HCHO", "OFFL", 0.1, 1.8), "AUX_CTMFCT") == (
        "nominal",
        days[1].name,
        days[2].name,
    )
    assert outcome(site.resolve("HCHO", "OFFL", 58, 59), "AUX_CTMFCT") == ("fallback", days[3].name)


def test_a_forecast_on_one_side_degrades_dlr_s_processors_and_blocks_the_others(new_site):
    site = new_site()
    site.add(*(forecast(type_, 0, 3, 12, "OFFL") for type_ in MET), irradiance(9, "OFFL", "01"))
    answer = site.resolve("O3", "OFFL", -1, 0.7)
    assert (answer["status"], input_of(answer, "AUX_MET_2D")["status"]) == ("degraded", "fallback")
    assert outcome(site.resolve("AER_AI", "OFFL", -1, 0.7), "AUX_MET_2D") == ("absent",)
    assert site.resolve("O3", "OFFL", -9, -8)["status"] == "blocked"
    assert site.resolve("O3", "OFFL", 4, 5)["status"] == "ready"


def test_reprocessing_prefers_the_newest_reprocessed_collection_within_a_week(new_site):
    site = new_site()
    offline, older = irradiance(10, "OFFL", "01"), irradiance(10, "RPRO", "02", generated=99)
    nearest, further = irradiance(34, "RPRO", "03"), irradiance(58, "RPRO", "03")
    much_later = irradiance(1000, "OFFL", "03")
    site.add(offline, older, nearest, further, much_later)
    answer = site.resolve("NO2", "RPRO", 10, 11, explain=True)
    assert outcome(answer, "L1B_IR_UVN") == ("nominal", nearest.name)
    assert losers(answer, "L1B_IR_UVN")[older.name] == "collection 02, which is older than 03"
    assert outcome(site.resolve("NO2", "OFFL", 10, 11), "L1B_IR_UVN") == ("nominal", offline.name)
    assert outcome(site.resolve("NO2", "RPRO", 990, 991), "L1B_IR_UVN") == ("nominal", much_later.name)


def test_the_outlook_has_dlr_s_processors_only_once_a_site_has_their_files(new_site):
    def shown():
        answer = site.get("/outlook")
        return {outlook["processor"] for outlook in answer["outlooks"]}, answer["idle_processors"]

    site = new_site()
    site.activate_tables()
    before, idle = shown()
    assert before == {"FRESCO", "AER_AI", "AER_LH", "CO", "CH4", "NO2", "O3__PR"}
    assert {"S5P SO2 NRTI", "S5P NP_BD3 OFFL"} <= set(idle)
    site.add(background(0))
    assert shown()[0] - before == {"SO2", "O3", "CLOUD"}
