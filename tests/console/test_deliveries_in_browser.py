"""A delivery's story in real Chromium: the welcome page, retries, cut lists and uploads."""

import hashlib
import random
import uuid
from urllib.parse import urlsplit

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select

from auxstage.storage.store import quarantine_key
from tests.api.tus import TUS, create
from tests.inputs import configuration, name_of
from tests.serving import eventually

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]

LOOK_AGAIN = """
const before = document.querySelector("#live > *");
import("/static/live.js").then(({refresh}) => refresh()).then(() => arguments[0](!before.isConnected));
"""
# The second part is never sent, as if the connection hung.
HANG_AFTER_ONE_PART = """
const send = XMLHttpRequest.prototype.send;
window.partsBegun = 0;
XMLHttpRequest.prototype.send = function (part) { if (++window.partsBegun === 1) send.call(this, part); };
document.getElementById("upload").dataset.stallSeconds = 1;
"""
COUNT_BYTES = """
const send = XMLHttpRequest.prototype.send;
window.bytesSent = 0;
XMLHttpRequest.prototype.send = function (part) { window.bytesSent += part.size; send.call(this, part); };
"""


@pytest.fixture(scope="module", autouse=True)
def welcomed(deployment, first):
    """What an open welcome page showed after the first good delivery. It needs the service empty."""
    first.open("/")
    first.find("#first-delivery")
    refuse(deployment)
    delivery = deployment.deliver(plain_configuration(), name_of("CFG_AER_AI"))
    refresh(first)
    refresh(first)
    return delivery, first.find("#live").text, first.find("#first-arrival .primary").get_property("href")


def plain_configuration():
    return configuration() + f"unique.key = {uuid.uuid4()}\n".encode()


def refuse(deployment, content=None):
    unique = uuid.uuid4().hex[:8]
    return deployment.post(content or bytes(range(8)) + unique.encode(), f"plain-{unique}", wait=True).json()


def refresh(browser):
    browser.until(lambda: browser.driver.execute_async_script(LOOK_AGAIN))


def choose(browser, path, selector="#upload [type=file]"):
    browser.driver.find_element("css selector", selector).send_keys(str(path))


def test_welcome_page_announces_the_first_good_delivery_and_leads_to_the_status(welcomed, first):
    delivery, text, link = welcomed
    assert "The first delivery is in" in text
    assert delivery["products"][0]["name"] in text
    assert "Every NRTI processor" not in text
    first.driver.get(link)
    first.find("#verdict", "blocked")
    first.find("#first-arrival a", delivery["filename"])


def test_retry_gives_a_type_and_a_colleague_cannot_repeat_it_unseen(deployment, first, second):
    original = refuse(deployment, plain_configuration())
    for browser in (first, second):
        browser.open(f"/deliveries/{original['id']}")
        browser.select("#retry [name=type]", "CFG_AER_AI")
    first.find("#retry [name=validity_start]").send_keys("soon", Keys.ENTER)
    first.find("#retry label:has([name=validity_start]) + .error", "soon")
    refresh(first)
    first.find("#retry .error", "soon")
    first.find("#retry [name=validity_start]").clear()
    first.find("#retry [name=validity_stop]").send_keys("2031-01-01", Keys.ENTER)
    first.find(".top .state", "done")
    first.click("#attempts a", "The original")
    first.find("#retry .retried", "done")

    second.click("#retry button", "Retry")
    second.find("#retry .warning", "Nothing was done")
    second.find("#attempts li", "first-operator")
    assert second.find("#retry [name=type]").get_property("value") == "CFG_AER_AI"
    (retry_id,) = deployment.get(f"/deliveries/{original['id']}")["retries"]
    assert deployment.get(f"/deliveries/{retry_id}")["products"][0]["type"] == "CFG_AER_AI"


def test_retry_from_the_list_shows_that_it_is_refused_again_and_force_is_bound_too(deployment, first, second):
    original = refuse(deployment)
    second.open(f"/deliveries/{original['id']}")
    second.find("#force [name=reason]").send_keys("It is fine")
    first.open("/deliveries")
    first.click(f"#retry-{original['id']} button")
    first.find("#attempts a", "The original")
    first.find("#live > .error", "no known format")
    refresh(first)
    first.find("#live > .error", "no known format")

    second.click("#force button")
    second.find("#force .warning", "Nothing was done")
    assert len(deployment.get(f"/deliveries/{original['id']}")["retries"]) == 1


@pytest.mark.disk_only
def test_refusal_of_a_retry_stays_in_its_row_when_the_list_refreshes(deployment, first):
    gone = refuse(deployment)
    eventually(lambda: not (deployment.data / "deliveries" / gone["id"]).exists())
    (deployment.data / quarantine_key(gone["id"], gone["filename"])).unlink()
    first.open("/deliveries")
    first.click(f"#retry-{gone['id']} button")
    first.find(f"#retry-{gone['id']} .error", "not kept any more")
    refresh(first)
    assert first.find(f"#retry-{gone['id']} .error", "not kept any more")


def test_cut_list_gives_its_count_and_opens_just_those_deliveries(deployment, first):
    for _ in range(4):
        refuse(deployment)
    everything = deployment.get("/deliveries")["deliveries"]
    refused = [it["id"] for it in everything if it["state"] == "rejected"]
    first.open("/")
    first.find("#refused .cut", f"4 of {len(refused)} are shown")
    link = first.find("#refused .cut a")
    address = link.get_property("href")
    refuse(deployment)
    first.driver.get(address)
    first.find("#narrowed", f"{len(refused)} deliveries")
    links = first.run("return [...document.querySelectorAll('#deliveries a.name')].map((it) => it.pathname)")
    assert links == [f"/deliveries/{id_}" for id_ in refused]


def test_stalled_upload_says_so_and_after_a_reload_resumes_with_its_fields(deployment, first, tmp_path):
    content = random.Random(1).randbytes(1 << 20) * 32 + b"the rest"
    path, other = tmp_path / "large.bin", tmp_path / "other.bin"
    path.write_bytes(content)
    other.write_bytes(content[:-1] + b"!")
    first.open("/upload")
    first.click("summary", "plain name")
    Select(first.find("[name=type]")).select_by_value("LUT_NO2AMF")
    first.run(HANG_AFTER_ONE_PART)
    choose(first, path)
    # The bar is there before the service has stored the first part. Only its answer begins the second.
    first.until(lambda: first.run("return window.partsBegun > 1"))
    first.until(lambda: first.find("progress").get_property("value") == (32 << 20) / len(content))
    first.find(".trouble", "stalled")

    first.open("/upload")
    first.find("#transfers .told", "The service has 34 of 34 MB")
    first.find("#transfers .given", "type LUT_NO2AMF")
    first.run(COUNT_BYTES)
    choose(first, other, ".resume input")
    first.find("#transfers .error", "not the same file as large.bin")
    choose(first, path)
    first.find("#transfers .state", "rejected")
    assert first.run("return window.bytesSent") == len(b"the rest")
    assert first.run("return document.querySelectorAll('#transfers > *').length") == 1
    delivery = deployment.fate_of("large.bin")
    assert delivery["sha256"] == hashlib.sha256(content).hexdigest()
    assert delivery["instructions"] == {"mission": "S5P", "type": "LUT_NO2AMF"}
    assert first.run("return Object.keys(localStorage).filter((key) => key.includes('upload'))") == []


def test_unfinished_upload_of_the_first_release_is_shown_and_can_be_discarded(deployment, first):
    url = create(deployment, 10, filename="old.nc").headers["location"]
    first.open("/upload")
    key = "upload 10 0123abcd filename b2xkLm5j,type TFVUX05PMkFNRg=="
    first.run("localStorage.setItem(...arguments)", key, urlsplit(url).path)
    first.open("/upload")
    first.find("#transfers .given", "type LUT_NO2AMF")
    first.find("#transfers .told", "none of it")
    first.click("button", "Discard")
    first.until(lambda: first.run("return !document.querySelector('#transfers > *')"))
    assert deployment.api.head(url, headers=TUS).status_code == 404


def test_fields_are_kept_after_an_error_but_not_for_the_next_file(deployment, first, tmp_path):
    for name in ("one.cfg", "two.cfg"):
        (tmp_path / name).write_bytes(plain_configuration())
    first.open("/upload")
    first.click("summary", "plain name")
    Select(first.find("[name=type]")).select_by_value("CFG_AER_AI")
    first.find("[name=validity_start]").send_keys("soon")
    choose(first, tmp_path / "one.cfg")
    first.find("label:has([name=validity_start]) + .error", "soon")
    first.find("[name=validity_start]").clear()
    choose(first, tmp_path / "one.cfg")
    first.find("#transfers .state", "done")
    choose(first, tmp_path / "two.cfg")
    first.find("#transfers .state", "rejected")
    assert "--type" not in first.find("#transfers .error", "two.cfg").text
    assert deployment.fate_of("two.cfg")["instructions"] == {}


def test_dropped_folder_is_refused_and_the_file_beside_it_is_sent(deployment, first, tmp_path):
    (folder := tmp_path / "tables").mkdir()
    (beside := tmp_path / "beside.bin").write_bytes(bytes(range(9)))
    first.open("/upload")
    place = first.find(".drop").rect
    dragged = {"items": [], "files": [str(folder), str(beside)], "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        event = {"type": kind, "x": place["x"] + 20, "y": place["y"] + 20, "data": dragged}
        first.driver.execute_cdp_cmd("Input.dispatchDragEvent", event)
    assert first.find("#transfers .error", "This is a folder")
    first.find("#transfers .state", "rejected")
    names = [it["filename"] for it in deployment.get("/deliveries")["deliveries"]]
    assert ("beside.bin" in names, "tables" in names) == (True, False)
