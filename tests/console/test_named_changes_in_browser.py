"""Retention, withdrawals, lost runs and campaigns in the browser, with a colleague who is quicker."""

from datetime import timedelta

import pytest
from selenium.webdriver import Keys

from auxstage.selection.times import format_time
from tests.forecast_files import new_run, profile
from tests.inputs import configuration, name_of, soft_calibration

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]

SETTINGS = {"EXPIRY_GRACE": "0", "KEEP_CORRECTED": "0", "RETENTION_EVERY": "0"}
MOVED = "This is how they stand now"


def names(browser, holder):
    """Return the files that a list shows, each with what happens to it."""
    browser.find(f"{holder} .named-files")
    browser.settle()
    script = """return [...document.querySelectorAll(arguments[0] + " .named-files li")]
        .map((it) => [it.querySelector(".tag").textContent, it.querySelector(".name").textContent])"""
    return [tuple(pair) for pair in browser.run(script, holder)]


def unfold(browser, path, card):
    browser.open(path)
    browser.click(f"{card} > summary")
    browser.find(f"{card} [data-load]:has([data-preview])")


def confirm(browser, card, reason="Stripes"):
    if reason:
        browser.find(f"{card} [name=reason]").send_keys(reason)
    browser.settle()
    browser.click(f"{card} button")


def confirm_twice(browser, card, reason="Stripes"):
    """Confirm a preview that is stale, and then the fresh one. Return the files of that."""
    confirm(browser, card, reason)
    browser.find(f"{card} .message", MOVED)
    fresh = names(browser, card)
    # The reason is still there.
    confirm(browser, card, None)
    return fresh


def test_retention_deletes_only_what_was_shown_and_the_trail_names_it(deployment, first):
    def correct(name):
        old, _ = (deployment.deliver(soft_calibration((len(corrected) * 2) + n), name) for n in range(2))
        corrected.append(old["products"][0]["files"][0])

    corrected = []
    correct(name_of("AUX_O3PPWL"))
    first.open("/retention")
    assert names(first, "#dry-run") == [("deleted", corrected[0]["name"])]
    correct(name_of("AUX_O3PPWL", "20210101T000000"))
    confirm(first, "#dry-run", None)
    first.find("#dry-run .message", MOVED)
    assert all(deployment.download(file) for file in corrected)
    expected = [("deleted", file["name"]) for file in corrected]
    assert names(first, "#dry-run") == expected
    confirm(first, "#dry-run", None)
    assert names(first, "#changed-files") == expected
    assert [deployment.api.get(file["url"]).status_code for file in corrected] == [410, 410]

    first.open("/audit?action=retention.delete")
    assert names(first, "#entries") == expected
    first.click("#entries .named-files a")
    first.find("main", corrected[0]["sha256"])


def test_withdrawals_are_refused_once_a_colleague_has_changed_their_files(deployment, first, second):
    run = new_run()
    steps = [deployment.deliver(profile(step, run=run), f"step-{step}") for step in (3, 6)]
    product = steps[1]["products"][0]
    kept, gone = (file["name"] for file in product["files"])
    unfold(first, f"/products/{product['id']}", "#withdraw")
    assert names(first, "#withdraw") == [("withdrawn", kept), ("withdrawn", gone)]

    unfold(second, f"/deliveries/{steps[1]['id']}", "#withdraw")
    expected = [("withdrawn", "step-6"), ("removed", gone)]
    assert names(second, "#withdraw") == expected
    confirm(second, "#withdraw")
    assert names(second, "#changed-files") == expected

    assert confirm_twice(first, "#withdraw") == [("withdrawn", kept)]
    assert names(first, "#changed-files") == [("withdrawn", kept)]
    for browser in (first, second):
        unfold(browser, f"/products/{product['id']}", "#reinstate")
    confirm(second, "#reinstate")
    assert names(second, "#changed-files") == [("reinstated", kept)]
    confirm(first, "#reinstate")
    first.find("#messages .warning", "Nothing was done")


def test_lost_run_shows_its_stand_ins_and_is_taken_back_with_a_reason(deployment, first, second):
    run = new_run()
    lost = format_time(run + timedelta(hours=12))
    files = deployment.deliver(profile(15, run=run))["products"][0]["files"]
    first.open("/lost-runs")
    first.find("[name=analysis]").send_keys(lost, Keys.TAB)
    assert names(first, "#declare") == [("stand-in", files[0]["name"])]
    files = deployment.deliver(profile(18, run=run))["products"][0]["files"]
    expected = [("stand-in", file["name"]) for file in files]
    assert confirm_twice(first, "#declare", "An outage") == expected
    assert names(first, "#changed-files") == expected

    second.open("/lost-runs")
    second.click("a", "Take back")
    assert not second.run("return arguments[0].validity.valid", second.find("#take-back [name=reason]"))
    confirm(second, "#take-back", "It is sent after all")
    assert names(second, "#changed-files") == [("removed", file["name"]) for file in files]
    entry = deployment.get("/audit", action="run.found")["entries"][0]
    assert (entry["actor"], entry["reason"]) == ("second-operator", "It is sent after all")


def test_campaign_is_started_advanced_promoted_and_closed_on_fresh_previews(deployment, first, second):
    tables = [name_of("CFG_AER_AI", f"202{number}0101T000000") for number in range(4)]

    def activate(number, **where):
        deployment.deliver(configuration(number), tables[number])
        wanted = {"products": [tables[number]], "reason": "Newer", **where}
        assert deployment.api.post("/baselines/activate", json=wanted).is_success

    activate(0)
    first.open("/campaigns")
    assert names(first, "#start") == [("added", tables[0])]
    first.find("[name=name]").send_keys("redo")
    first.find("[name=frozen]").send_keys("f")
    activate(1)
    assert confirm_twice(first, "#start") == [("added", tables[1])]
    assert names(first, "#changed-files") == [("added", tables[1])]

    path = "/campaigns/redo"
    for browser in (first, second):
        unfold(browser, path, "#advance")
    confirm(second, "#advance")
    second.find("#done")
    (file,) = deployment.deliver(profile(run=new_run()))["products"][0]["files"]
    assert confirm_twice(first, "#advance") == [("added", file["name"])]
    first.find("#done", "moved forward")
    # The news of one's last change goes when the next is refused.
    second.click("#advance > summary")
    second.find("#advance [data-load]:has([data-preview])")
    assert deployment.api.post(f"{path}/advance", json={"reason": "Again"}).is_success
    confirm(second, "#advance")
    second.find("#advance .message", MOVED)
    assert second.run("return document.querySelector('#done')") is None

    activate(2, campaign="redo")
    unfold(first, path, "#promote")
    unfold(second, path, "#close")
    activate(3, campaign="redo")
    confirm(first, "#promote")
    first.find("#promote .message", MOVED)
    first.find("#promote table", tables[3])
    confirm(first, "#promote", None)
    assert names(first, "#changed-files") == [("removed", tables[1]), ("added", tables[3])]
    assert confirm_twice(second, "#close") == [("released", tables[3])]
    second.find("#done", "closed")


def test_long_list_is_cut_with_a_count_and_a_link_to_the_whole(deployment, first):
    files = [name_of("L1B_IR_UVN", f"201701{day:02}T000000") for day in range(1, 26)]
    deployment.api.post("/products", json=[{"name": name, "url": f"file:///{name}"} for name in files])
    first.open("/audit?action=products.register")
    assert names(first, "#entries") == [("registered", name) for name in files[:4]]
    first.click("#entries .cut a", "Show all 25")
    assert names(first, "#files") == [("registered", name) for name in files]
