"""One operator asks, and another approves, in real Chromium."""

import pytest
from selenium.webdriver import Keys

from tests.forecast_files import profile
from tests.inputs import name_of, table

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]

SETTINGS = {"APPROVAL": "activation,force"}


def active(deployment):
    return [product["name"] for product in deployment.get("/baselines/active")["modes"]["NRTI"]["products"]]


def ask_to_activate(browser, deployment, year):
    """Deliver a table and ask for its activation. Return its name, and the path of the request's page."""
    name = name_of("LUT_AAI___", f"{year}0101T000000")
    deployment.deliver(table("LUT_AAI___", year), name)
    browser.open(f"/products/{name}")
    browser.find("#activate button", "Ask for approval")
    browser.settle()
    browser.find("#activate [name=reason]").send_keys(f"Of <b>{year}</b>", Keys.ENTER)
    browser.find(".warning", "This is not done yet")
    return name, browser.run("return location.pathname")


def test_activation_waits_for_the_second_operator_who_confirms_only_what_is_shown(first, second, deployment):
    older, stale = ask_to_activate(first, deployment, 2020)
    newer, fresh = ask_to_activate(first, deployment, 2021)
    first.find("#objection", "You asked for this yourself")
    assert first.run("return document.querySelector('#approve, .success')") is None
    assert active(deployment) == []

    second.open("/baselines")
    second.click(".pages a", "Approvals (2)")
    second.click_within("#waiting tr", "Of <b>2020</b>", "No.")
    second.find("#request .named-files", older)
    with deployment.api_client(deployment.token) as third:
        third.post(f"{fresh}/approve").raise_for_status()
    second.click("#approve button")
    second.find("#outdated", "The baseline has changed since")
    assert (second.run("return location.pathname"), active(deployment)) == (stale, [newer])
    second.find("#decline [name=reason]").send_keys("Overtaken", Keys.ENTER)
    second.find("#state", "declined")

    newest, path = ask_to_activate(first, deployment, 2022)
    second.open(f"/products/{newest}")
    second.click_within("#requests", "first-operator", "Request")
    second.until(lambda: second.run("return location.pathname") == path)
    assert newer in second.find("#request .named-files", newest).text
    second.click("#approve button")
    second.find("#done", "It is approved")
    assert active(deployment) == [newest]


def test_forced_delivery_shows_the_second_operator_what_it_overrules(first, second, deployment):
    rejected = deployment.post(profile(offset=-273), "in-celsius", wait=True).json()
    first.open(f"/deliveries/{rejected['id']}")
    first.find("#force button", "Ask for approval")
    first.find("#force [name=reason]").send_keys("Right as it is", Keys.ENTER)
    first.find("#request", "Force a delivery")

    second.open(first.run("return location.pathname"))
    second.find("#request .warning", "looks like °C")
    second.click("#approve button")
    second.find("#live .state", "done")
    assert deployment.get("/audit", action="approval.approve")["entries"][0]["actor"] == "second-operator"
