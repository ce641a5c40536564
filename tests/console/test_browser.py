"""An operator's shift, in real Chromium."""

import hashlib
import random

import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

from auxstage.cli.serve import service_locations
from auxstage.client.local import LocalService
from tests.forecast_files import profile
from tests.inputs import configuration, name_of, table
from tests.serving import eventually

pytestmark = pytest.mark.slow

FIRST, SECOND = name_of("LUT_AAI___"), name_of("LUT_AAI___", "20210101T000000")
DROP = """
const carried = new DataTransfer();
carried.items.add(new File([arguments[1]], arguments[0]));
document.querySelector(".drop").dispatchEvent(new DragEvent("drop", {dataTransfer: carried, bubbles: true}));
"""
# A file of zeros but for one byte, always with the same time, and no SHA-256, as over plain HTTP.
DROP_ZEROS = """
const [name, size, oddByte, isCutShort, changes] = arguments;
delete Crypto.prototype.subtle;
const bytes = new Uint8Array(size);
bytes[oddByte] = 1;
const send = XMLHttpRequest.prototype.send;
window.partsSent = 0;
XMLHttpRequest.prototype.send = function (part) {
  if (++window.partsSent > 1 && isCutShort) throw new Error("cut short");
  if (changes) File.prototype.slice = (start) => new Blob([bytes.slice(start).fill(2)]);
  send.call(this, part);
};
const carried = new DataTransfer();
carried.items.add(new File([bytes], name, {lastModified: 1e12}));
document.querySelector(".drop").dispatchEvent(new DragEvent("drop", {dataTransfer: carried, bubbles: true}));
"""
COUNT_DIGESTS = """
import("/static/digest.js").then(({digest}) => {
  const seen = new Set();
  for (let length = 0; length <= 203; length++) seen.add(digest(new Uint8Array(length)));
  for (let bit = 0; bit < 8 * 203; bit++) seen.add(digest(new Uint8Array(203).with(bit >> 3, 1 << bit % 8)));
  arguments[0](seen.size);
});
"""


@pytest.fixture
def browser(chromium, site):
    """Signed in. Each test ends with no error in the console, and no request to another host."""
    chromium.emulate(1366)
    chromium.driver.get(service_locations(LocalService(site.server.data, site.server.url))["console"])
    assert chromium.driver.current_url == f"{site.server.url}/"
    yield chromium
    assert (chromium.errors(), chromium.hosts()) == ([], {site.server.url.removeprefix("http://")})
    chromium.leave()


def resolved_inputs(browser):
    browser.click(".pages a", "Resolve")
    Select(browser.find("[name=processor]")).select_by_visible_text("AER_AI")
    browser.click("button", "Resolve")
    browser.find("#verdict", "AER_AI NRTI is")
    return browser.find("#inputs").text


def test_operator_activates_a_table_rolls_back_and_finds_the_lost_forecast(browser, site, write):
    browser.click("button", "Sign out")
    browser.find("[name=token]").send_keys(site.server.token, Keys.ENTER)
    browser.click(".pages a", "Upload")
    browser.find(".drop")
    browser.driver.find_element("css selector", "[type=file]").send_keys(
        str(write(table("LUT_AAI___", 1), SECOND))
    )
    browser.click("#transfers a", "Compare")

    assert FIRST in browser.find("#comparison", "differ, by up to").text
    assert "LUT_AAI___" in browser.find("#activate tr", "AER_AI").text
    browser.find("#activate [name=reason]").send_keys("Better", Keys.ENTER)
    browser.find("#done", f"{SECOND} is activated")
    assert SECOND in resolved_inputs(browser)

    browser.click(".pages a", "Baselines")
    browser.find("#rollback summary").send_keys(Keys.ENTER)
    browser.find("#rollback tr", "LUT_AAI___")
    browser.find("#rollback [name=reason]").send_keys("Stripes", Keys.ENTER)
    browser.find("#history tr", "Stripes")
    assert FIRST in resolved_inputs(browser)

    run, run_label = f"{site.missing_run:%Y-%m-%d %H:%M}", f"{site.missing_run:%d/%H}Z"
    browser.click(".pages a", "Timeline")
    browser.click_within("#absent tr", run, "Declare it lost…")
    browser.find("#declare [data-load]:has([data-preview])")
    browser.find("[name=reason]").send_keys("Never sent", Keys.ENTER)
    browser.find("tr", "Never sent")
    browser.click(".pages a", "Timeline")
    assert "lost" in browser.find("#absent tr", f"The run of {run}").text
    browser.find("#chart .gap")
    # Zoomed in, the bar has room for the run's time.
    browser.driver.get(f"{site.server.url}/timeline?start={site.missing_run:%Y-%m-%d}&span=2d")
    browser.find("#chart text", f"lost {run_label}")
    browser.click(".pages a", "Lost runs")
    browser.click("a", "Take back")
    browser.find("#take-back [name=reason]").send_keys("It is sent after all", Keys.ENTER)
    browser.find("main", "No run is declared lost")


def test_timeline_zooms_and_moves_by_keys_and_by_dragging(browser, site):
    def period():
        return browser.run("const it = document.getElementById('chart').dataset; return [it.start, it.stop]")

    browser.driver.get(f"{site.server.url}/timeline?start=2020-01-01&stop=2020-01-09T00:00")
    for key, start, stop in (
        ("+", "01-03", "01-07"),
        (Keys.RIGHT, "01-04", "01-08"),
        ("-", "01-02", "01-10"),
    ):
        ActionChains(browser.driver).send_keys(key).perform()
        browser.until(lambda ends=(start, stop): period() == [f"2020-{it}T00:00:00+00:00" for it in ends])
    track = browser.find(".track")
    ActionChains(browser.driver).drag_and_drop_by_offset(
        track, round(track.size["width"] * -0.3), 0
    ).perform()
    browser.until(lambda: period()[0].startswith("2020-01-04"))
    assert "start=2020-01-04" in browser.driver.current_url


def test_product_is_looked_at_withdrawn_and_reinstated(browser, site):
    product = site.server.get("/products", type="AUX_MET_TP", file_class="OFFL")["products"][-1]
    browser.click(".pages a", "Products")
    browser.find("[name=name]").send_keys(product["name"], Keys.ENTER)
    Select(browser.find("#look [name=at]")).select_by_index(2)
    browser.until(lambda: browser.find("#look img").get_attribute("src").count("time:2"))
    browser.until(lambda: browser.find("#look img").get_property("naturalWidth"))
    for verb, state in (("withdraw", "withdrawn"), ("reinstate", "available")):
        browser.click(f"#{verb} summary")
        browser.find(f"#{verb} tr", "AUX_MET_TP")
        browser.find(f"#{verb} .named-files")
        browser.find(f"#{verb} [name=reason]").send_keys("A trial", Keys.ENTER)
        browser.find("#state", state)


def test_delivery_is_withdrawn_and_reinstated(browser, site):
    delivery = site.server.deliver(configuration(77), "trial.cfg", type="CFG_AER_AI")
    browser.driver.get(f"{site.server.url}/deliveries/{delivery['id']}")
    for verb, state, of_product in (
        ("withdraw", "withdrawn", "withdrawn"),
        ("reinstate", "done", "available"),
    ):
        browser.click(f"#{verb} summary")
        browser.find(f"#{verb} .named-files")
        browser.find(f"#{verb} [name=reason]").send_keys("A trial", Keys.ENTER)
        browser.find("#live header .state", state)
        assert site.server.get(f"/products/{delivery['products'][0]['id']}")["state"] == of_product


def test_dropped_file_is_refused_with_its_reason_and_deliveries_are_live(browser, site):
    browser.click(".pages a", "Upload")
    browser.find(".drop")
    browser.run(DROP, "<u>é</u>.txt", "nonsense")
    browser.find("#transfers .state", "rejected")
    browser.find("#transfers .error", "é")
    assert browser.run("return document.querySelectorAll('u').length") == 0

    browser.click(".pages a", "Deliveries")
    browser.click("button", "Retry")
    browser.find("#attempts", "The original")
    browser.click(".pages a", "Deliveries")
    browser.find("#deliveries")
    site.server.post(b"more nonsense", "late-arrival")
    browser.find("#deliveries tr", "late-arrival")


def test_upload_of_several_parts_outlasts_a_broken_connection(browser, site, write):
    content = random.Random(1).randbytes(1 << 20) * 40
    path = write(content, "large.bin")

    browser.click(".pages a", "Upload")
    browser.find(".drop")
    browser.network(offline=False, upload_speed=4 << 20)
    browser.driver.find_element("css selector", "[type=file]").send_keys(str(path))
    browser.until(lambda: browser.find("progress").get_property("value") > 0.1)
    browser.network(offline=True)
    browser.find(".trouble", "Trying again")
    browser.network(offline=False)
    assert site.server.fate_of("large.bin")["sha256"] == hashlib.sha256(content).hexdigest()
    assert all("ERR_INTERNET_DISCONNECTED" in error for error in browser.errors())


def test_upload_goes_on_only_from_the_same_content(browser, site):
    size = (32 << 20) + 3

    def drop(name, odd_byte, is_cut_short=False, changes=False):
        browser.driver.get(f"{site.server.url}/upload")
        browser.find(".drop")
        browser.run(DROP_ZEROS, name, size, odd_byte, is_cut_short, changes)

    def checksum(odd_byte):
        return hashlib.sha256(bytes(odd_byte) + b"\1" + bytes(size - odd_byte - 1)).hexdigest()

    drop("twins.bin", 5_000_001, is_cut_short=True)
    browser.find("#transfers .error", "cut short")
    drop("twins.bin", 5_000_002)
    browser.find("#transfers .state", "rejected")
    assert site.server.fate_of("twins.bin")["sha256"] == checksum(5_000_002)

    drop("twins.bin", 5_000_001)
    browser.find("#transfers .state", "rejected")
    assert browser.run("return window.partsSent") == 1
    assert site.server.fate_of("twins.bin")["sha256"] == checksum(5_000_001)

    drop("changing.bin", 0, changes=True)
    browser.find("#transfers .error", "The file changed while it was sent")


def test_digest_tells_apart_contents_that_differ_in_one_bit_or_in_length(browser):
    assert browser.driver.execute_async_script(COUNT_DIGESTS) == 8 * 203 + 204


def test_page_says_when_it_is_stale(browser):
    def look_again():
        browser.run("document.dispatchEvent(new Event('visibilitychange'))")

    browser.network(offline=True)
    look_again()
    browser.find("#stale", "The service does not answer")
    browser.network(offline=False)
    look_again()
    browser.until(lambda: browser.run("return document.getElementById('stale').hidden"))
    assert all("ERR_INTERNET_DISCONNECTED" in error for error in browser.errors())


def test_no_page_is_wider_than_a_phone(browser, site):
    browser.emulate(360, "dark")
    paths = browser.run("return [...document.querySelectorAll('.pages a')].map((link) => link.pathname)")
    assert len(paths) > 10
    for path in (*paths, f"/products/{FIRST}", "/baselines/1", "/resolve?processor=NO2"):
        browser.driver.get(site.server.url + path)
        browser.settle()
        # As a badge is when its time is in another year.
        browser.run("for (const it of document.querySelectorAll('.state')) it.append(' of Wed 30 Dec 2026')")
        assert (
            browser.run("const it = document.documentElement; return it.scrollWidth - it.clientWidth") == 0
        ), path


def test_nothing_runs_out_of_its_card_on_a_laptop(browser, site):
    browser.emulate(1280)
    browser.driver.get(f"{site.server.url}/products/{FIRST}")
    unfold = "for (const it of document.querySelectorAll('details')) it.open = true"
    browser.until(lambda: browser.run(f"{unfold}; return document.querySelector('.columns .impact')"))
    browser.run(unfold)
    cards = "[...document.querySelectorAll('.card')]"
    assert browser.run(f"return {cards}.filter((it) => it.scrollWidth > it.clientWidth).length") == 0


def test_operator_forces_a_forecast_that_failed_screening(browser, site):
    rejected = site.server.post(profile(offset=-273), "in-celsius", wait=True).json()
    browser.driver.get(f"{site.server.url}/deliveries/{rejected['id']}")
    browser.find(".error", "looks like °C")
    browser.find("#force [name=reason]").send_keys("Right & proper?", Keys.ENTER)
    browser.find(".facts", "forced")
    (entry,) = eventually(lambda: site.server.get("/audit", action="delivery.overrule")["entries"])
    assert (entry["subject"], entry["reason"]) == ("in-celsius", "Right & proper?")
