"""Two operators change the baselines at once, in Chromium."""

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select

from tests.baselines.changes import activated, given, offer, post
from tests.inputs import configuration, name_of

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]


def wait_for_preview(browser, card, text):
    browser.find(f"{card} [data-load]:not([aria-busy=true]):has([data-preview])", text)


def confirm(browser, card, reason=""):
    browser.find(f"{card} [name=reason]").send_keys(reason, Keys.ENTER)


def test_activation_is_refused_after_a_colleagues_and_then_names_both_files(deployment, first, second):
    old, mine, theirs = activated(deployment, "LUT_NO2AMF"), *(offer(deployment, "LUT_NO2AMF") for _ in "ab")
    for browser, name in ((first, mine), (second, theirs)):
        browser.open(f"/products/{name}")
        wait_for_preview(browser, "#activate", old)
    confirm(second, "#activate", "Theirs")
    second.find("#done", f"{theirs} is activated")

    confirm(first, "#activate", "Mine")
    first.find("#activate", "This is how they stand now")
    wait_for_preview(first, "#activate", theirs)
    assert given(deployment, "LUT_NO2AMF") == [theirs]
    confirm(first, "#activate")
    first.find("#done", f"{mine} is activated")
    assert theirs in first.find("#changed-files", mine).text
    row = first.find("#history tr", "Mine").text
    assert (theirs in row, mine in row, given(deployment, "LUT_NO2AMF")) == (True, True, [mine])


def test_roll_back_to_here_does_not_undo_a_colleagues_change_unseen(deployment, first, second):
    here = post(deployment, "activate", offer(deployment, "LUT_NO2AMF"))["number"]
    activated(deployment, "LUT_NO2AMF")
    first.open(f"/baselines/{here}")
    first.click("#rollback summary")
    theirs = offer(deployment, "CFG_NO2___")
    second.open(f"/products/{theirs}")
    wait_for_preview(second, "#activate", theirs)
    confirm(second, "#activate", "Theirs")
    second.find("#done", "is activated")

    confirm(first, "#rollback", "Stripes")
    first.find("#rollback", "This is how they stand now")
    first.find("#rollback p", "by second-operator")
    assert given(deployment, "CFG_NO2___") == [theirs]
    confirm(first, "#rollback")
    first.find("#done", "Rolled back")
    first.find("#changed-files", theirs)
    assert given(deployment, "CFG_NO2___") == []


def test_campaigns_activation_is_refused_after_a_colleagues(deployment, first):
    old, mine = activated(deployment, "LUT_NO2AMF"), offer(deployment, "LUT_NO2AMF")
    deployment.api.post(
        "/campaigns", json={"name": "c", "mode": "RPRO", "reason": "A test"}
    ).raise_for_status()
    first.open("/campaigns/c")
    first.click("#change summary")
    first.find("#activate [name='products[]']").send_keys(mine, Keys.TAB)
    wait_for_preview(first, "#activate", old)
    theirs = activated(deployment, "LUT_NO2AMF", campaign="c")
    confirm(first, "#activate", "Mine")
    first.find("#activate", "This is how they stand now")
    wait_for_preview(first, "#activate", theirs)
    confirm(first, "#activate")
    first.find("#done", f"{mine} is activated in RPRO of campaign c")
    assert [given(deployment, "LUT_NO2AMF", "RPRO", **line) for line in ({}, {"campaign": "c"})] == [
        [old],
        [mine],
    ]


def test_scheduled_table_is_not_called_activated_and_can_be_cancelled(deployment, first):
    old, new = activated(deployment, "LUT_NO2AMF"), offer(deployment, "LUT_NO2AMF")
    first.open(f"/products/{new}")
    Select(first.find("#activate select")).select_by_value("RPRO")
    first.find("#activate [name=at]").send_keys("2001-01-01", Keys.TAB)
    first.find("#activate [data-refusal]", "is past")
    confirm(first, "#activate", "Next year")
    time = first.find("#activate [name=at][aria-invalid]")
    time.send_keys(Keys.CONTROL, "a", Keys.NULL, "2999-01-01", Keys.TAB)
    wait_for_preview(first, "#activate", "Nothing changes until 2999-01-01")
    confirm(first, "#activate")
    first.find("#done", f"{new} is scheduled to be activated in RPRO")
    assert given(deployment, "LUT_NO2AMF", "RPRO") == [old]

    first.click_within("#history tr", "Next year", "th a", by="css selector")
    confirm(first, "#cancel", "Not after all")
    first.find("#done", "is called off")
    assert new in first.find("#changed-files").text


def test_outranked_table_says_so_until_the_other_is_retired(deployment, first):
    own, general = name_of("CFG_NO2___", file_class="NRTI"), name_of("CFG_NO2___")
    deployment.deliver(configuration(1), own, activate=True)
    deployment.deliver(configuration(2), general)
    post(deployment, "activate", general, modes=["NRTI"])
    first.open(f"/products/{general}")
    assert first.find("#state").text == "outranked in NRTI"
    assert general not in first.find("#comparison", "It does not replace").text
    first.click("#standing a", own)

    first.click("#retire summary")
    wait_for_preview(first, "#retire", own)
    confirm(first, "#retire", "One is enough")
    first.find("#done", f"{own} is taken out of NRTI")
    first.open(f"/products/{general}")
    assert (first.find("#state").text, given(deployment, "CFG_NO2___")) == ("active in NRTI", [general])
