"""The pages of the tokens and of the sources, with two operators."""

from datetime import UTC, datetime

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select

from tests.console.clients import new_token, signed_in
from tests.forecast_files import surface
from tests.polling import eventually
from tests.pull.providers import OtherAuxip, Site

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]


@pytest.fixture(scope="module")
def provider(backend_name):
    """Another's AUXIP, which offers seven files that it cannot give."""
    with Site() as site:
        auxip = OtherAuxip(site, page_size=100)
        for number in range(7):
            offer_missing(auxip, f"<b>missing-{number}")
        site.pages["/broken/Products"] = (500, {}, b"")
        yield auxip


def offer_missing(auxip, name):
    published = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}.000Z"
    del auxip.site.pages[auxip.add(name, b"content", PublicationDate=published)]


@pytest.fixture(scope="module")
def console_settings(provider, tmp_path_factory):
    path = tmp_path_factory.mktemp("sources") / "sources.toml"
    broken = f'[sources.broken]\nauxip = "{provider.site.url}/broken"\n'
    path.write_text(f'[sources.hub]\n{provider.source}every = "1h"\n{broken}')
    return {"SOURCES": str(path)}


def text_of(browser, selector="body"):
    return browser.find(selector).text


def test_token_is_made_with_its_scope_and_its_secret_is_shown_once(deployment, first, second):
    first.open("/tokens")
    first.find("[name=name]").send_keys("nsidc")
    Select(first.find("[name=expires_in]")).select_by_value("7d")
    first.click("#scope > summary")
    first.click("[value=AUX_NISE__]")
    first.click("button", "Create")
    assert "A reader brings nothing" in text_of(first, "label:has([name=role]) + .message")

    Select(first.find("[name=role]")).select_by_visible_text("provider")
    first.click("button", "Create")
    secret = text_of(first, ".secret code")
    assert "provider of AUX_NISE__" in text_of(first, "#working [data-token=nsidc]")
    assert not first.run("return document.querySelector('#new-token input:checked')")
    assert secret not in first.run("return JSON.stringify([sessionStorage, localStorage, location])")
    first.open("/tokens")
    assert "none recorded" in text_of(first, "[data-token=nsidc]")
    assert secret not in first.driver.page_source

    with deployment.api_client(secret) as api:
        refusal = api.post("/deliveries", params={"filename": "step", "wait": True}, content=surface()).json()
    second.open(f"/deliveries/{refusal['id']}")
    assert "The scope of the token 'nsidc' is AUX_NISE__" in text_of(second)

    def shows_use():
        second.open("/tokens")
        return "none recorded" not in text_of(second, "[data-token=nsidc]")

    # In a cluster, twice in a row is from both APIs.
    eventually(lambda: shows_use() and shows_use())
    assert "nsidc expires in 6" in text_of(second, "#content > .warning")


def test_taken_name_is_said_beside_its_field_and_the_form_is_kept(first, second):
    first.open("/tokens")
    first.find("[name=expires_at]").send_keys("2999-01-01")
    first.find("[name=name]").send_keys("second-operator", Keys.ENTER)
    assert "is taken" in text_of(first, "label:has([name=name]) + .message")
    assert first.find("[name=expires_at]").get_property("value") == "2999-01-01"


def test_token_is_revoked_once_and_the_colleague_is_told(deployment, first, second):
    made = new_token(deployment, "reader")
    row = f"[data-token={made['name']}]"
    for browser in (first, second):
        browser.open("/tokens")
        browser.click(f"{row} summary")
    with deployment.api_client(made["token"]) as api:
        # A use is no reason to ask again.
        assert api.get("/products").status_code == 200
        first.click(f"{row} button")
        first.find("#done", "is revoked")
        assert api.get("/products").status_code == 401
    second.click(f"{row} button")
    second.find(".warning", "Nothing was done")
    assert "revoked" in text_of(second, f"#ended {row}")


def test_only_operators_see_tokens_and_steer_sources(deployment):
    reader = signed_in(deployment, new_token(deployment, "reader")["token"])
    assert reader.get("/tokens").status_code == 403
    sources = reader.get("/sources").text
    reader.close()
    assert ("source-hub" in sources, "/api/v1/sources" in sources) == (True, False)


def test_sources_show_their_trouble_and_only_what_was_shown_is_dismissed(deployment, provider, first, second):
    def set_aside():
        return deployment.get("/sources/hub/set-aside")["count"]

    eventually(lambda: set_aside() == 7)
    first.open("/sources")
    assert "answers HTTP 500" in text_of(first, "#source-broken .error")
    assert "failing" in text_of(first, "#source-broken header")
    assert "5 of 7 are shown" in text_of(first, "#source-hub")
    first.click("#source-hub a", "Show all 7")
    first.find("#source-hub .name", "<b>missing-6")
    first.click("#dismiss-hub summary")
    first.find("#dismiss-hub [name=reason]").send_keys("Never published")

    offer_missing(provider, "new and unseen")
    second.open("/sources")
    second.click("#source-hub button", "Pull now, and retry 7 files")
    assert "<b>missing-0" in text_of(second, "#changed-files")
    eventually(lambda: set_aside() == 8)

    first.click("#dismiss-hub button")
    first.find("#dismiss-hub .warning", "confirm again")
    assert set_aside() == 8
    first.find("#source-hub .name", "new and unseen")
    first.click("#dismiss-hub button", "Dismiss 8 files")
    assert "new and unseen" in text_of(first, "#changed-files")
    (entry,) = deployment.get("/audit", action="source.dismiss")["entries"]
    assert (entry["actor"], entry["reason"], set_aside()) == ("first-operator", "Never published", 0)
