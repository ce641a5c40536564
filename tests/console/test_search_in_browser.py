"""Search, whole days, and the names of types and candidates, in real Chromium."""

from datetime import UTC, datetime, timedelta

import pytest
from selenium.webdriver import Keys

from auxstage.missions.packs import load_missions
from tests.forecast_files import profile, surface
from tests.inputs import configuration, name_of

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]

RUN = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
# A text that is only types' names must have each one's description near it, in words or as a title.
BARE_TYPES = """
const descriptions = arguments[0], bare = [];
const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
while (texts.nextNode()) {
  const element = texts.currentNode.parentElement;
  const names = texts.currentNode.data.trim().split(/,\\s*/);
  if (!names.every((name) => name in descriptions) || element.closest("code, datalist")) continue;
  const near = element.closest("th, td, li, dd, header, summary, label, p, .chart > div") ?? element;
  const titles = [near, ...near.querySelectorAll("[title]")].map((it) => it.title);
  const said = [near.textContent, ...titles].join(" ");
  if (!names.every((name) => said.includes(descriptions[name]))) bare.push(near.outerHTML.slice(0, 200));
}
return bare;
"""


@pytest.fixture(scope="module")
def candidate(deployment, second):
    """A configuration that a colleague sent, beside an active one and a forecast run with a held step."""
    deployment.deliver(b"".join(profile(step, run=RUN) for step in (3, 6, 9, 12)), "G2D-of-yesterday")
    deployment.deliver(surface(3, run=RUN + timedelta(hours=12)), "G1D-of-yesterday")
    deployment.deliver(configuration(1), name_of("CFG_CO____"), activate=True, reason="The first")
    with deployment.api_client(second.token) as api:
        query = {"filename": "co v2.cfg", "type": "CFG_CO____", "wait": True}
        delivery = api.post("/deliveries", params=query, content=configuration(2)).raise_for_status().json()
    return delivery["products"][0]


def type_in(browser, form, **values):
    for name, value in values.items():
        field = browser.find(f"{form} [name={name}]")
        field.clear()
        field.send_keys(value)
    field.send_keys(Keys.ENTER)


def test_colleagues_file_is_found_by_its_path_and_shows_who_sent_it(first, candidate):
    first.open("/products")
    type_in(first, "[role=search]", name=" /home/second/CO V2.cfg ")
    first.find("h1", candidate["name"])
    for path in (f"/products/{candidate['id']}", "/", "/baselines", "/products?type=CFG_CO"):
        first.open(path)
        first.find(".sender", "sent by second-operator as co v2.cfg")


def test_word_leads_to_a_type_and_a_date_to_that_day(first, candidate):
    first.open("/products")
    type_in(first, "[role=search]", name="temperature")
    first.click("#types a", "AUX_MET_TP")
    first.find("header", "ECMWF temperature on model levels")
    # Nothing is valid at that midnight.
    type_in(first, "form:not([role])[action]", start=f"{RUN:%F}", stop=f"{RUN:%F}")
    first.until(lambda: f"stop={RUN:%F}&" in f"{first.driver.current_url}&")
    first.find("td a", f"S5P_OFFL_AUX_MET_TP_{RUN:%Y%m%d}T030000")
    assert first.find("[name=stop]").get_property("value") == f"{RUN:%F}"


def test_form_that_goes_to_the_api_takes_a_date_as_that_day(deployment, first, candidate):
    first.open("/campaigns")
    first.find("#start [data-load]:has([data-preview])")
    type_in(first, "#start", name="one-day", start="2021-03-01", stop="20210301", reason="A test")
    first.find("#done", "started")
    campaign = deployment.get("/campaigns/one-day")
    assert (campaign["start"], campaign["stop"]) == ("2021-03-01T00:00:00Z", "2021-03-01T23:59:59.999999Z")


def test_no_page_names_a_type_without_its_description(deployment, first, candidate):
    descriptions = {name: it.description for name, it in load_missions().named("S5P").types.items()}
    period = f"start={RUN:%F}&stop={RUN:%F}"
    campaign = {
        "name": "types",
        "mode": "OFFL",
        "start": f"{RUN:%F}",
        "stop": f"{RUN:%F}T06:00",
        "reason": "A test",
    }
    deployment.api.post("/campaigns", json=campaign).raise_for_status()
    first.open("/")
    listed = first.run("return [...document.querySelectorAll('.pages a')].map((it) => it.pathname)")
    bare = {}
    for path in (
        *(path for path in listed if path != "/docs"),
        *("/baselines/1", f"/products/{candidate['id']}", "/products?name=co", "/campaigns/types"),
        *(f"/resolve?processor=CO&mode=OFFL&{period}", f"/impact?from={RUN:%F}&{period}"),
    ):
        first.open(path)
        first.settle()
        if found := first.run(BARE_TYPES, descriptions):
            bare[path] = found[:3]
    assert bare == {}
    first.open("/baselines/1")
    first.run("for (const it of document.querySelectorAll('.description')) it.remove()")
    assert first.run(BARE_TYPES, descriptions), "The check must notice a type without its description."
