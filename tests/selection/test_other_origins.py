"""Forecasts of other origins stand in only on purpose. Times are hours from one midnight."""

import json
from dataclasses import replace

import pytest

from auxstage.client import Client
from tests.reference import bundle, iso
from tests.reference_site import forecast, hour, input_of, outcome, sites
from tests.serving import invoke

SURFACE, ERA5, SUITE = "AUX_MET_2D", "ecmf/ea/oper/0001", "ecmf/od/oper/0078"
PACKS = {
    "gome2.toml": 'name = "GOME2"\n[origins]\nstand_ins = ["ecmf/ea"]',
    "s5p.toml": 'name = "S5P"\n[processors.TRIAL]\nmodes = ["OFFL"]\n'
    'inputs = ["FOR AUX_MET_2D/fileClass:TEST SELECT ValIntersect(3 h, 3 h)"]',
}


@pytest.fixture(scope="module")
def new_site(tmp_path_factory):
    (packs := tmp_path_factory.mktemp("data") / "packs").mkdir()
    for name, text in PACKS.items():
        (packs / name).write_text(text)
    with sites(packs.parent) as new_site:
        yield new_site


@pytest.fixture
def site(new_site):
    return new_site()


def run_of(origin, run, *steps):
    return replace(bundle([forecast(SURFACE, run, step, step, "TEST") for step in steps]), origin=origin)


def fallback(*products):
    return "fallback", *(file.name for product in products for file in product.files)


@pytest.mark.parametrize("mode", ["NRTI", "OFFL"])
def test_other_origin_is_offered_then_serves_on_purpose_and_gives_way_to_an_operational_run(site, mode):
    site.add(era5 := run_of(ERA5, 1, 2, 5))
    absent = input_of(site.resolve("AER_AI", mode, 4, 5, explain=True), SURFACE)
    assert (absent["status"], f"ask with origin={ERA5}" in absent["reason"]) == ("absent", True)
    assert absent["explanation"]["losers"][0]["reason"] == f"its origin, {ERA5}, is not operational"
    assert outcome(site.resolve("AER_AI", mode, 4, 5, origin="ecmf/od"), SURFACE) == ("absent",)

    answer = site.resolve("AER_AI", mode, 4, 5, origin="ECMF/ea/*/1", explain=True)
    assert outcome(answer, SURFACE) == fallback(era5)
    assert f"Its origin, {ERA5}, is not operational." in input_of(answer, SURFACE)["reason"]

    site.add(operational := forecast(SURFACE, 0, 3, 12, mode))
    assert outcome(site.resolve("AER_AI", mode, 4, 5, origin="*"), SURFACE) == ("nominal", operational.name)


def test_no_input_has_two_origins_even_if_its_rule_names_their_class(site):
    site.add(forecast(SURFACE, -9, 3, 12, "OFFL"), run_of(ERA5, 0, 6), run_of(SUITE, 1, 8))
    for processor, start in (("AER_AI", 4), ("AER_AI", 7), ("TRIAL", 7)):
        answer = site.resolve(processor, "OFFL", start, start + 1, origin="*")
        assert outcome(answer, SURFACE) == ("absent",)
        assert "could stand in" not in input_of(answer, SURFACE)["reason"]
    site.add(whole := run_of(SUITE, 3, 3, 6))
    assert outcome(site.resolve("TRIAL", "OFFL", 7, 8), SURFACE) == fallback(whole)


def test_hourly_analyses_serve_although_each_is_a_run_of_its_own(site):
    site.add(*(analyses := [run_of(ERA5, at, 0) for at in range(12)]))
    for mode in ("NRTI", "RPRO"):
        assert outcome(site.resolve("AER_AI", mode, 4.5, 6, origin=ERA5), SURFACE) == fallback(*analyses[4:7])


def test_pack_names_the_stand_ins_of_its_own_mission_and_a_request_replaces_them(site):
    site.add(era5 := run_of(ERA5, 0, 3, 6), suite := run_of(SUITE, 1, 2, 5))
    for origin, serving in ((None, era5), (f"{SUITE},{ERA5}", suite)):
        answer = site.resolve("O3_PROFILE", "OFFL", 4, 5, mission="GOME2", origin=origin)
        assert outcome(answer, SURFACE) == fallback(serving)
    assert outcome(site.resolve("AER_AI", "OFFL", 4, 5), SURFACE) == ("absent",)


def test_origin_is_taken_by_the_client_the_commands_and_the_console(site, write, tmp_path):
    site.add(era5 := run_of(ERA5, 0, 3, 6))
    url, granule = str(site.api.base_url).removesuffix("/api/v1/"), (iso(hour(4)), iso(hour(5)))
    with Client(url, "token") as client:
        answers = [client.resolve("AER_AI", "OFFL", *granule, origin="ecmf/ea").to_document()]
    asked = "--processor", "AER_AI", "--mode", "OFFL", "--origin", "ecmf/ea", "--json"
    one = *asked, "--start", granule[0], "--stop", granule[1]
    many = *asked, "--granules", write(",".join(granule).encode(), "granules.csv")
    into = "--into", tmp_path / "work", "--cache", tmp_path / "cache"
    for command in (("resolve", *one), ("resolve", *many), ("stage", *one, *into)):
        answers.append(json.loads(invoke(*command, URL=url, TOKEN="token").stdout))
    assert [outcome(answer, SURFACE) for answer in answers] == [fallback(era5)] * 4

    query = {"processor": "AER_AI", "mode": "OFFL", "start": granule[0], "stop": granule[1]}
    assert f"Its origin, {ERA5}," in site.api.get(f"{url}/resolve", params=query | {"origin": "ecmf"}).text
    refusal = site.api.get("/resolve", params=query | {"origin": "ERA 5"})
    assert (refusal.status_code, "as in ecmf/ea/*/0001" in refusal.json()["detail"]) == (422, True)
