"""Errors, warnings, outages and the chosen mission, in Chromium."""

from contextlib import contextmanager

import pytest
import sqlalchemy
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

from auxstage.console.refusals.control_names import in_console_words
from tests.baselines.changes import activated, offer
from tests.console.test_control_names import shown_messages
from tests.inputs import name_of

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]

LOOK_AGAIN = "document.dispatchEvent(new Event('visibilitychange'))"
ADD_PICTURE = "document.body.append(Object.assign(new Image(), {id: 'late', src: '/static/icon.svg?late'}))"
# In one script, since a live page replaces the field and gives the error another id at each refresh.
ERROR_OF = """
const [field, text] = arguments;
const control = document.readyState === "complete" && document.querySelector(field);
const line = control && document.getElementById(control.getAttribute("aria-describedby"));
if (!line || !control.checkVisibility() || !line.checkVisibility()) return null;
const gap = line.getBoundingClientRect().top - control.getBoundingClientRect().bottom;
return line.textContent.includes(text) && { gap, text: line.innerText };
"""
SAY_ALL = """
const [messages, done] = arguments;
import("/static/messages.js").then(({ say }) => done(messages.map((message) => {
  const line = document.createElement("p");
  say(line, message);
  return [line.textContent, [...line.querySelectorAll("a")].map((link) => link.getAttribute("href"))];
})));
"""


def error_under(browser, field, text):
    """Wait for a field's error, check that it is drawn just below that field, and return its text."""
    found = browser.until(lambda: browser.run(ERROR_OF, f"{field}[aria-invalid=true]", text))
    assert 0 <= found["gap"] < 20
    return found["text"]


def value_of(browser, field):
    return browser.find(field).get_property("value")


def wait_for_preview(browser, card, text=""):
    browser.find(f"{card} [data-load]:not([aria-busy=true]):has([data-preview])", text)


def test_refused_change_keeps_its_form_and_has_each_error_under_its_field(deployment, first):
    first.open("/campaigns")
    first.run("document.getElementById('start').open = true")
    wait_for_preview(first, "#start")
    for name, text in (("name", "second-try"), ("start", "soon"), ("stop", "later"), ("reason", "Why not")):
        first.find(f"#start [name={name}]").send_keys(text)
    first.click("#start button", "Start")

    assert error_under(first, "#start [name=start]", "is not a time").startswith("'soon' is")
    error_under(first, "#start [name=stop]", "'later' is not a time")
    assert first.driver.switch_to.active_element.get_attribute("name") == "start"
    assert value_of(first, "#start [name=reason]") == "Why not"

    first.open("/lost-runs")
    first.find("[name=analysis]").send_keys("soon", Keys.TAB)
    assert first.find("#declare [data-refusal]").text.startswith("'soon' is not a time")
    first.settle()
    first.find("[name=reason]").send_keys("Gone", Keys.ENTER)
    error_under(first, "[name=analysis]", "'soon' is not a time")
    assert first.find("#declare").text.count("is not a time") == 1


def test_cut_list_of_a_preview_opens_beside_its_form(deployment, first):
    names = [name_of("LUT_AAI___", validity=f"20{year}0101T000000_99999999T999999") for year in range(10, 21)]
    entries = [{"name": name, "url": f"file:///{name}"} for name in names]
    deployment.api.post("/products", json=entries).raise_for_status()
    deployment.api.post("/baselines/activate", json={"products": names, "reason": "All"}).raise_for_status()
    first.open("/campaigns")
    first.run("document.getElementById('start').open = true")
    first.find("#start [name=name]").send_keys("Mine")
    first.click("#start .cut a", "Show all")
    first.find("#start .named-files", names[-1])
    assert value_of(first, "#start [name=name]") == "Mine"


def test_refused_question_keeps_its_form_and_its_mission(deployment, first):
    first.open("/timeline")
    first.click(".mission a", "MIPAS")
    first.find(".mission [aria-current]", "MIPAS")
    first.find("[name=start]").send_keys("soon", Keys.ENTER)
    error_under(first, "[name=start]", "'soon' is not a time")
    assert (first.find("h1").text, value_of(first, "[name=start]")) == ("Timeline", "soon")

    first.find("[name=start]").send_keys(Keys.BACKSPACE * 4, "2010-01-01", Keys.ENTER)
    first.find("#chart")
    first.open("/nowhere?mission=MIPAS")
    first.find("#refusal", "There is no page at /nowhere")
    # As a script makes a link, with no mission.
    first.run("document.getElementById('refusal').innerHTML = '<a href=/baselines>there</a>'")
    first.click("#refusal a")
    first.find("h1", "Baselines")
    assert first.find(".mission [aria-current]").text == "MIPAS"


def test_scripts_reword_every_message_as_the_templates_do(deployment, first):
    first.open("/retention")
    messages = [message for _, message in shown_messages()]
    expected = [
        ["".join(it.text for it in pieces).replace("`", ""), [it.link for it in pieces if it.link]]
        for pieces in map(in_console_words, messages)
    ]
    said = first.driver.execute_async_script(SAY_ALL, messages)
    assert [[text.replace("`", ""), links] for text, links in said] == expected


def test_warning_of_a_change_is_not_green(deployment, first):
    first.open("/retention")
    first.driver.execute_async_script(
        """import("/static/messages.js").then((it) => it.announceOnNextPage("Done.", {warnings: ["Mind."]}))
        .then(arguments[0])"""
    )
    first.driver.refresh()
    done, warning = first.find("#done", "Done."), first.find("#messages .warning", "Warning: Mind.")
    assert "Mind" not in done.text
    for line, is_green in ((done, True), (warning, False)):
        red, green = (int(it) for it in line.value_of_css_property("color")[5:].split(",")[:2])
        assert (green > red) is is_green


def test_choices_outlast_a_colleagues_change_and_are_told_if_the_form_has_gone(deployment, first, second):
    activated(deployment, "LUT_NO2AMF")
    table = offer(deployment, "LUT_NO2AMF")
    first.open(f"/products/{table}")
    Select(first.find("#activate select")).select_by_value("OFFL")
    first.find("#activate [name=reason]").send_keys("Mine")
    wait_for_preview(first, "#activate", "OFFL")

    newer = activated(deployment, "LUT_NO2AMF")
    first.click("#activate button", "Activate")
    first.find("#activate .warning", "This is how they stand now")
    wait_for_preview(first, "#activate", newer)
    assert (value_of(first, "#activate select"), value_of(first, "#activate [name=reason]")) == (
        "OFFL",
        "Mine",
    )
    assert "NRTI" not in first.find("#activate [data-load]:has([data-preview])").text

    second.open(f"/products/{table}")
    wait_for_preview(second, "#activate")
    second.find("#activate [name=reason]").send_keys("Theirs", Keys.ENTER)
    second.find("#done", "is activated")
    first.click("#activate button", "Activate")
    said = first.find("#messages .warning", "“Activate” is no longer offered").text
    assert said.startswith("Nothing was done")
    assert "“Mine”" in said


def test_live_page_keeps_typed_text_and_its_error_through_refreshes_and_an_outage(deployment, first, second):
    rejected = deployment.post(b"nonsense", "plain.bin", wait=True).json()
    first.open(f"/deliveries/{rejected['id']}")
    assert "--" not in first.find("#live .error").text
    first.run("for (const it of document.querySelectorAll('#live details')) it.open = true")
    field = "#live [name=validity_start]"
    first.find(field).send_keys("soon", Keys.ENTER)
    error_under(first, field, "'soon' is not a time")

    second.open("/timeline?start=2020-01-01T00:00&stop=2020-01-09T00:00")
    with deployment.outage():
        first.run(f"document.querySelector('#live form').dataset.old = ''; {LOOK_AGAIN}")
        first.find("#stale", "The service does not answer")
        ActionChains(second.driver).send_keys("+").perform()
        second.find("#stale", "The service does not answer")

    first.until(lambda: first.run("return !document.querySelector('[data-old], #stale:not([hidden])')"))
    error_under(first, field, "'soon' is not a time")
    ActionChains(first.driver).send_keys("er").perform()
    assert value_of(first, field) == "sooner"
    second.find("#chart[data-start^='2020-01-03']")
    assert "start=2020-01-03" in second.driver.current_url


def test_slow_part_question_and_change_wait_out_an_outage(deployment, first, second):
    table = offer(deployment, "LUT_NO2AMF")
    first.open(f"/products/{table}")
    wait_for_preview(first, "#activate")
    first.settle()
    second.open("/resolve")
    with deployment.outage():
        first.find("#activate [name=reason]").send_keys("After the outage", Keys.ENTER)
        first.find("#activate .message", "may or may not have been made")
        Select(first.find("#activate select")).select_by_value("NRTI")
        first.find("#activate .failure", "The service does not answer")
        first.run(ADD_PICTURE)
        first.until(lambda: first.run("return document.querySelector('#late[data-retried]')"))
        Select(second.find("[name=processor]")).select_by_value("CO")
        second.click("button", "Resolve")
        second.find("form .error", "This is sent as soon as it does")

    second.find("#verdict", "CO NRTI")
    first.until(lambda: first.run("return document.getElementById('late').naturalWidth"))
    wait_for_preview(first, "#activate", "NRTI")
    first.click("#activate button", "Activate")
    assert "OFFL" not in first.find("#done", f"{table} is activated").text
    first.find("#history tr", "After the outage")


@contextmanager
def catalog_away(deployment):
    """Have PostgreSQL end and refuse all connections to the catalog."""
    url = sqlalchemy.make_url(deployment.settings["DATABASE_URL"]).set(drivername="postgresql+psycopg")
    engine = sqlalchemy.create_engine(url.set(database="postgres"), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql(f'ALTER DATABASE "{url.database}" ALLOW_CONNECTIONS false')
        connection.exec_driver_sql(
            f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{url.database}'"
        )
        try:
            yield
        finally:
            connection.exec_driver_sql(f'ALTER DATABASE "{url.database}" ALLOW_CONNECTIONS true')
    engine.dispose()


def test_page_that_is_opened_while_the_catalog_is_away_opens_by_itself(deployment, first, second):
    if "DATABASE_URL" not in deployment.settings:
        pytest.skip("A catalog in a local file does not go away.")
    second.open("/deliveries?state=rejected")
    with catalog_away(deployment):
        first.open("/resolve?processor=CO&mode=OFFL")
        first.find("#refusal", "its catalog does not answer")
        second.run(LOOK_AGAIN)
        second.find("#stale", "its catalog does not answer")
    first.find("#verdict", "CO OFFL")
    second.until(lambda: second.run("return document.getElementById('stale').hidden"))


def test_form_is_sent_after_signing_in_again_in_another_tab(deployment, first):
    first.open("/tokens")
    first.run("for (const it of document.querySelectorAll('details')) it.open = true")
    tab = first.driver.current_window_handle
    first.driver.delete_all_cookies()
    first.find("[name=name]").send_keys("made-later", Keys.ENTER)
    first.find("form .error", "You are signed out")

    first.driver.switch_to.new_window("tab")
    first.sign_in(deployment.url, first.token)
    first.driver.close()
    first.driver.switch_to.window(tab)
    first.find("[name=name]").send_keys(Keys.ENTER)
    first.until(lambda: "made-later" in [it["name"] for it in deployment.get("/tokens")["tokens"]])
