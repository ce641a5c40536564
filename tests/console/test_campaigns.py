import html
import re
from urllib.parse import quote

import pytest
from selenium.webdriver.support.ui import Select

from auxstage.cli.serve import service_locations
from auxstage.client.local import LocalService
from tests.console.browser import Browser
from tests.console.clients import new_token, signed_in
from tests.console.test_pages import HOSTILE
from tests.inputs import name_of
from tests.reports.archive import fill

NAME = "R&D #1 'new'"
PATH = f"/campaigns/{quote(NAME)}"
OLD, NEW = name_of("LUT_NO2AMF"), name_of("LUT_NO2AMF", "20220101T000000")
SNOW = name_of("AUX_NISE__", "20210304T000000", validity="20210303T000000_20210304T000000")


def post(server, path, **body):
    return server.api.post(path, json={"reason": HOSTILE, **body}).raise_for_status().json()


@pytest.fixture(scope="module")
def number(server):
    """That of the baseline of a campaign which is still given a withdrawn product."""
    fill(server)
    server.api.post("/products", json=[{"name": NEW, "url": "file:///new"}]).raise_for_status()
    period = {"start": "2021-03-02", "stop": "2021-03-10"}
    post(server, "/campaigns", name=NAME, mode="RPRO", frozen=True, versions={"NO2": "2.4.0"}, **period)
    post(server, f"/products/{SNOW}/withdraw")
    return post(server, "/baselines/activate", campaign=NAME, products=[NEW])["number"]


def test_pages_keep_text_as_text_and_give_a_reader_no_control(server, number):
    operator, reader = signed_in(server), signed_in(server, new_token(server, "reader")["token"])
    paths = "/campaigns", PATH, f"{PATH}/plan", f"/baselines/{number}"

    def controls(client):
        pages = [client.get(path).raise_for_status().text for path in paths]
        for page in pages:
            assert ("&lt;img src=x" in page, "<img src=x" in page) == (True, False)
            assert f'href="{PATH}"' in page or f"<h1>Campaign {NAME}</h1>" in html.unescape(page)
        return set(re.findall(r'data-post="[^"]*?([a-z-]+)"', "".join(pages)))

    assert controls(reader) == {"sign-out"}
    changes = {"activate", "pin", "remove", "rollback", "advance", "promote", "close"}
    assert controls(operator) == {"sign-out", "campaigns", *changes}
    assert [client.get(f"{PATH}/promotion").status_code for client in (operator, reader)] == [200, 403]


def test_plans_links_give_that_same_plan(server, number):
    client = signed_in(server)
    page = client.get(f"{PATH}/plan?stop=2021-03-08&start=").text
    orbits, holes, _, whole = map(html.unescape, re.findall(r'href="(/api/v1[^"]*)"', page))
    plan = client.get(whole).json()
    assert plan["stop"] == "2021-03-08T23:59:59.999999Z"
    rows = [len(client.get(link).text.splitlines()) - 1 for link in (orbits, holes)]
    assert rows == [len(plan["orbits"]), len(plan["holes"])]
    assert f"of {rows[0]} orbits" in page


@pytest.mark.parametrize(
    ("path", "status", "advice"),
    [
        ("/campaigns/other", 404, "Use one of"),
        ("/campaigns/%2E%2E", 404, "Unknown campaign"),
        (f"{PATH}/plan?start=soon", 422, "is not a time"),
        (f"{PATH}/promotion?mode=SLOW", 200, "Unknown mode"),
    ],
)
def test_odd_question_gets_a_page_that_explains(server, number, path, status, advice):
    page = signed_in(server).get(path)
    assert (page.status_code, advice in page.text) == (status, True)


@pytest.mark.slow
def test_operator_runs_a_campaign_in_chromium(server, number):
    def table_of(mode="RPRO", **query):
        granule = {"processor": "NO2", "start": "2021-03-03T10:00", "stop": "2021-03-03T11:40"}
        inputs = server.get("/resolve", mode=mode, **granule, **query)["inputs"]
        return next(it["products"][0]["name"] for it in inputs if it["type"] == "LUT_NO2AMF")

    def submit(form, done, **fields):
        for name, text in {**fields, "reason": "Because"}.items():
            browser.find(f"{form} [name='{name}']").send_keys(text)
        browser.settle()
        browser.click(f"{form} button")
        browser.find("#done", done)

    def activate():
        browser.click("#change summary")
        submit("#activate", "activated", **{"products[]": NEW})

    with Browser() as browser:
        browser.driver.get(service_locations(LocalService(server.data, server.url))["console"])
        browser.click(".pages a", "Campaigns")
        browser.click("#start summary")
        browser.click("#versions summary")
        Select(browser.find("[name=frozen]")).select_by_value("true")
        fields = {"name": "A #2", "start": "2021-03-03", "stop": "2021-03-04", "versions.NO2": "2.4.0"}
        submit("#start", "has started", **fields)
        browser.click("#campaigns a", "A #2")
        browser.find("#progress th", "02.04.00")
        activate()
        assert (table_of(campaign="A #2", job="first"), table_of()) == (NEW, OLD)

        browser.driver.refresh()
        browser.click("#rollback summary")
        browser.find("#rollback .recall a", "1 job")
        submit("#rollback", "Rolled back")
        browser.find("#recall a", "1 job")
        browser.find("#plan p", "inputs for 1 of")
        assert table_of(campaign="A #2") == OLD

        activate()
        browser.click("#advance summary")
        submit("#advance", "moved forward")
        browser.click("#promote summary")
        browser.click("#promote [value=OFFL]")
        browser.find("#promote td .tag", "OFFL")
        browser.find("#promote td .tag", "RPRO")
        submit("#promote", "promoted")
        assert [table_of(mode) for mode in ("NRTI", "OFFL", "RPRO")] == [OLD, NEW, NEW]

        browser.driver.get(f"{server.url}/baselines?campaign=A+%232")
        browser.click("#close summary")
        submit("#close", "is closed")
        browser.find(".top .state", "closed")
        assert browser.errors() == []
