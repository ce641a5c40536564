"""People sign in through a real identity provider, in a real browser."""

import httpx
import pytest
from selenium.webdriver import Keys

from tests.polling import eventually
from tests.sign_on.provider import CALLBACK, Provider

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]


@pytest.fixture(scope="module")
def provider(backend_name):
    with Provider() as running:
        yield running


@pytest.fixture(scope="module")
def console_settings(provider):
    return provider.settings


@pytest.fixture
def browser(chromium, deployment, provider):
    provider.configure(services=[deployment.url])
    chromium.url = deployment.url
    chromium.driver.execute_cdp_cmd("Network.clearBrowserCookies", {})
    chromium.leave()
    yield chromium
    chromium.leave()


def sign_on(browser, subject):
    browser.click("#sign-on")
    browser.find("[name=account]").send_keys(subject, Keys.ENTER)


def test_people_take_turns_at_one_browser(browser, deployment, provider):
    ann, guest, bob = provider.add("ann", "ops"), provider.add("guest"), provider.add("bob", "staff")
    browser.open("/lost-runs?mission=S5P")
    sign_on(browser, ann)
    assert "operator" in browser.find(".who", "ann").text
    assert browser.driver.current_url == f"{deployment.url}/lost-runs?mission=S5P"
    [cookie] = browser.driver.get_cookies()
    assert (cookie["httpOnly"], cookie["secure"]) == (True, deployment.url.startswith("https"))
    assert not browser.errors()

    made = browser.run(
        """const headers = {"Content-Type": "application/json", "X-CSRF-Token": arguments[0]};
        const body = JSON.stringify({name: "made", role: "reader"});
        return fetch("/api/v1/tokens", {method: "POST", headers, body}).then((it) => it.status);""",
        browser.run("return document.querySelector('[name=csrf-token]').content"),
    )
    browser.open("/audit")
    assert (made, bool(browser.find("main td", f"ann <{ann}>"))) == (201, True)

    # The provider still knows ann, and must ask all the same.
    browser.click(".who button", "Sign out")
    sign_on(browser, guest)
    browser.find(".error", f"guest <{guest}> has no role")
    sign_on(browser, bob)
    assert "reader" in browser.find(".who", "bob").text

    logout = {"logout_token": provider.logout_token(bob)}
    deployment.api.post(f"{deployment.url}/sign-in/oidc/logout", data=logout).raise_for_status()
    for _ in range(2):
        browser.open("/products")
        browser.find("#sign-on")


def test_operators_token_signs_in_while_the_provider_is_down(browser, deployment, provider):
    def have_all_noticed():
        return {api.api.get(f"{api.url}/sign-in/oidc").status_code for api in deployment.apis} == {503}

    with provider.down():
        # For a second, each API trusts the provider's last answer and sends browsers there.
        eventually(have_all_noticed)
        browser.open("/sign-in/oidc?next=/audit")
        browser.find(".entrance .error", "The identity provider cannot be asked now")
        browser.find("[name=token]").send_keys(deployment.token, Keys.ENTER)
        browser.find("h1", "Audit trail")


def test_sign_in_that_one_api_began_is_finished_by_another(deployment, provider):
    provider.configure(services=[deployment.url])
    apis, public = deployment.apis, httpx.URL(deployment.url)
    # As the proxy would, but with the API chosen.
    headers = {"Host": public.netloc.decode(), "X-Forwarded-Proto": public.scheme}
    with provider.client() as client:
        started = client.get(f"{apis[0].url}/sign-in/oidc", headers=headers)
        answer = provider.answer(client, started.headers["location"], provider.add("ann", "ops"))
        headers["Cookie"] = started.headers["set-cookie"].partition(";")[0]
        finished = client.get(apis[-1].url + CALLBACK, params=answer.params, headers=headers)
        headers["Cookie"] = finished.headers.get_list("set-cookie")[0].partition(";")[0]
        assert {client.get(f"{api.url}/audit", headers=headers).status_code for api in apis} == {200}
