"""Trials: a resolution as if candidates were active."""

import html
import json
import re

import pytest

from auxstage.client import Client
from tests.client import carbon_monoxide as co
from tests.console.clients import signed_in
from tests.inputs import configuration, name_of
from tests.serving import invoke

GRANULE = {"processor": "CO", "mode": "OFFL", "start": co.START, "stop": co.STOP}


@pytest.fixture(scope="module")
def site(server, tmp_path_factory):
    with Client(server.url, server.token) as client:
        co.fill(server, client, tmp_path_factory.mktemp("archive"))
    return server


def candidate(site, year, type_="CFG_CO____", file_class="OPER"):
    name = name_of(type_, f"{year}0101T000000", file_class)
    site.deliver(configuration(year, "namelist" if type_.endswith("F") else "key-value"), name)
    return name


def names(resolution):
    return {each["type"]: [product["name"] for product in each["products"]] for each in resolution["inputs"]}


def test_a_trial_is_what_activation_then_gives_and_changes_nothing(site):
    tried = [candidate(site, 2030), candidate(site, 2031, "CFG_CO___F")]
    before, trail = site.get("/resolve", **GRANULE), site.get("/audit")
    trial = site.get("/resolve", **GRANULE, **{"with": tried})
    assert [table["name"] for table in trial["trial"]] == tried
    assert "warnings" not in trial
    after = site.get("/resolve", **GRANULE)
    assert (after | {"as_of": None}, site.get("/audit")) == (before | {"as_of": None}, trail)
    assert "trial" not in after
    assert all(site.get(f"/products/{name}")["candidate"] for name in tried)
    for query, body in (({"with": tried}, {}), ({}, {"with": tried})):
        batch = site.api.post("/resolve", params=query, json=body | {"granules": [GRANULE]}).json()
        assert batch["resolutions"][0] | {"as_of": None} == trial | {"as_of": None}

    site.api.post("/baselines/activate", json={"products": tried, "reason": "Good"}).raise_for_status()
    assert names(trial) == names(site.get("/resolve", **GRANULE)) != names(before)
    assert site.get("/resolve", **GRANULE, **{"with": tried}, as_of=trial["as_of"]) == trial
    site.api.post("/baselines/rollback", json={"reason": "For the next test"}).raise_for_status()


@pytest.mark.parametrize(
    ("year", "type_", "file_class"), [(2032, "CFG_NO2___", "OPER"), (2033, "CFG_CO____", "NRTI")]
)
def test_a_trial_warns_of_a_table_that_it_does_not_use(site, year, type_, file_class):
    name = candidate(site, year, type_, file_class)
    trial = site.get("/resolve", **GRANULE, **{"with": name})
    assert names(trial) == names(site.get("/resolve", **GRANULE))
    assert trial["warnings"] == [f"The trial does not use {name}. Check its type, class and validity."]


def test_what_could_not_be_activated_cannot_be_tried(site):
    first, second, withdrawn = (candidate(site, year) for year in (2034, 2035, 2036))
    site.api.post(f"/products/{withdrawn}/withdraw", json={"reason": "Bad"}).raise_for_status()
    for tried, status, words in (
        (["nothing"], 422, f"Unknown candidate 'nothing'.*{second}, {first}"),
        ([first, second], 422, "Name only one"),
        ([co.REGISTERED[-1]], 422, "chosen by time"),
        ([candidate(site, 2037, file_class="TEST")], 422, "serves no mode"),
        ([withdrawn], 409, "was withdrawn"),
        ([first] * 101, 422, "100"),
    ):
        answer = site.api.post("/resolve", json={"with": tried, "granules": [GRANULE]})
        assert answer.status_code == status
        assert re.search(words, answer.json()["detail"])


def test_stage_puts_the_candidate_into_the_work_folder_and_says_so(site, tmp_path):
    name = candidate(site, 2038)
    options = ("--into", tmp_path / "work", "--cache", tmp_path / "cache", "--with", name)
    done = invoke("stage", *co.QUESTION, *options, URL=site.url, TOKEN=site.token)
    assert (done.returncode, done.stderr) == (0, f"trial: as if these were active: {name}\n")
    assert (tmp_path / "work/aux" / name).read_bytes() == configuration(2038)
    saved = json.loads((tmp_path / "work/resolution.json").read_text())
    assert [table["name"] for table in saved["trial"]] == [name]


def test_a_candidates_page_leads_to_its_trial(site):
    name, browser = candidate(site, 2039), signed_in(site)
    link = re.search('href="([^"]*)">Resolve CO with it', browser.get(f"/products/{name}").text)[1]
    page = browser.get(html.unescape(link)).text
    assert re.search(f'This is a trial.*{name}.*{name}</a> <span class="tag">on trial', page, re.DOTALL)
