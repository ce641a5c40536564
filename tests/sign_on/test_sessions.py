"""The code flow and a person's sessions, over HTTP. tests/console/test_sign_on.py has a real browser."""

import html
import logging
import time
from contextlib import closing

import httpx
import pytest

from auxstage.catalog.database import open_catalog
from auxstage.catalog.people import Person
from auxstage.catalog.tokens import Role
from auxstage.console.sessions import ATTEMPT_SECONDS, Sessions
from auxstage.settings import Settings
from tests.console.clients import csrf_header
from tests.polling import eventually
from tests.serving import Server
from tests.sign_on.provider import CALLBACK, SECRET, account, new_key
from tests.threaded_server import ThreadedServer


@pytest.fixture(scope="module")
def server(tmp_path_factory, provider, _clean_environment):
    with ThreadedServer(tmp_path_factory.mktemp("sessions") / "data", **provider.settings) as running:
        provider.configure(services=[running.url])
        yield running


class Visitor(httpx.Client):
    """A browser's cookies, at the service and at the provider."""

    def __init__(self, server, provider):
        super().__init__(base_url=server.url, verify=provider.verify, trust_env=False, timeout=60)
        self._provider = provider

    def start(self, target="/"):
        return httpx.URL(self.get("/sign-in/oidc", params={"next": target}).headers["location"])

    def answer(self, subject, url=None):
        return self._provider.answer(self, url or self.start(), subject)

    def sign_on(self, subject):
        return self.get(self.answer(subject))

    @property
    def is_in(self):
        return self.get("/api/v1/products").status_code == 200


@pytest.fixture
def visit(server, provider):
    opened = []
    yield lambda at=server: opened.append(Visitor(at, provider)) or opened[-1]
    for visitor in opened:
        visitor.close()


def actor_of(server, client, name, headers):
    made = client.post("/api/v1/tokens", json={"name": name, "role": "reader"}, headers=headers)
    assert made.status_code == 201, made.text
    return server.get("/audit", action="token")["entries"][0]["actor"]


def test_person_has_one_name_by_cookie_and_by_bearer(server, provider, visit, caplog):
    caplog.set_level(logging.DEBUG, "auxstage")
    subject, visitor = provider.add("token-file", "ops"), visit()
    answer = visitor.answer(subject)
    assert visitor.get(answer).status_code == 303
    bearer = {"Authorization": f"Bearer {provider.tokens_of(subject)['access_token']}"}
    assert actor_of(server, visitor, "a", csrf_header(visitor)) == f"token-file <{subject}>"
    assert actor_of(server, visit(), "b", bearer) == f"token-file <{subject}>"
    assert visitor.post("/api/v1/tokens", json={"name": "c", "role": "reader"}).status_code == 403
    assert f"<{subject}> signed in as operator" in caplog.text
    assert not [secret for secret in (SECRET, answer.params["code"], "eyJ") if secret in caplog.text]


@pytest.mark.parametrize("place", ["id_token", "access_token", "userinfo"])
def test_claims_are_found_wherever_the_provider_puts_them(provider, visit, place):
    subject, visitor, before = provider.add("ann", "ops"), visit(), provider.claims_in
    provider.configure(claims_in=[place])
    try:
        visitor.sign_on(subject)
    finally:
        provider.configure(claims_in=before)
    assert visitor.get("/api/v1/audit").status_code == 200


def test_two_tabs_sign_in_at_once_and_each_gets_its_own_page(provider, visit):
    subject, visitor = provider.add("ann", "staff"), visit()
    targets = {"/timeline?span=1d&a=%C3%A9": None, "//a.invalid": "/", f"/{'x' * 3000}": "/"}
    for target, url in [(target, visitor.start(target)) for target in targets]:
        assert visitor.get(visitor.answer(subject, url)).headers["location"] == (targets[target] or target)
    assert not [cookie for cookie in visitor.cookies.jar if cookie.path == CALLBACK]


def test_answer_counts_only_for_the_attempt_that_asked_for_it(provider, visit):
    subject, one, other = provider.add("ann", "ops"), visit(), visit()
    answer = one.answer(subject)
    assert "began in another browser" in other.get(answer).text
    # With the other browser's own state, only PKCE stands in the way.
    assert "(invalid_grant)" in other.get(answer.copy_set_param("state", other.start().params["state"])).text
    refused = other.get(other.answer(subject).copy_set_param("iss", "x")).text
    assert "another identity provider" in refused
    changed = other.get(other.answer(subject, other.start().copy_set_param("nonce", "other")))
    assert (changed.status_code, "nonce" in changed.text, other.is_in) == (401, True, False)


def test_back_button_leads_to_the_console(provider, visit):
    visitor = visit()
    answer = visitor.answer(provider.add("ann", "staff"))
    assert [visitor.get(answer).headers["location"] for _ in range(2)] == ["/", "/"]


def test_refusal_by_the_provider_is_a_page_that_keeps_the_target(visit):
    visitor = visit()
    page = visitor.get(visitor.answer("", visitor.start("/audit")))
    assert (page.status_code, "(access_denied)" in page.text, "next=%2Faudit" in page.text) == (
        401,
        True,
        True,
    )


def test_signing_in_with_another_role_ends_the_sessions_of_the_old_one(provider, visit):
    subject, (desk, laptop, phone, namesake) = provider.add("ann", "ops"), (visit() for _ in range(4))
    namesake.sign_on(provider.add("ann", "ops"))
    desk.sign_on(subject), laptop.sign_on(subject)
    assert desk.is_in
    provider.configure(accounts=provider.accounts | {subject: account("ann", "staff")})
    phone.sign_on(subject)
    assert (desk.is_in, laptop.is_in, phone.is_in) == (False, False, True)
    assert phone.get("/api/v1/audit").status_code == 403

    provider.configure(accounts=provider.accounts | {subject: account("ann")})
    page = desk.sign_on(subject)
    assert (page.status_code, f"ann <{subject}> has no role" in html.unescape(page.text)) == (403, True)
    assert (desk.is_in, phone.is_in, namesake.is_in) == (False, False, True)


def test_signing_out_ends_the_session_for_good(provider, visit):
    visitor, copy = visit(), visit()
    visitor.sign_on(provider.add("ann", "staff"))
    copy.cookies.update(visitor.cookies)
    assert (copy.is_in, "prompt" in visitor.start().params) == (True, False)
    assert visitor.post("/sign-out", headers=csrf_header(visitor)).status_code == 204
    assert (copy.is_in, visitor.start().params["prompt"]) == (False, "login")


def test_providers_logout_ends_a_persons_sessions(provider, visit):
    subject, visitor, colleague = provider.add("ann", "ops"), visit(), visit()
    visitor.sign_on(subject), colleague.sign_on(provider.add("bob", "ops"))

    def log_out(token):
        return visit().post("/sign-in/oidc/logout", data={"logout_token": token}).status_code

    events = {"http://schemas.openid.net/event/backchannel-logout": {}}
    unfit = provider.signed(aud="console", sub=subject), provider.signed(sub=subject, events=events), "", "é"
    assert ([log_out(token) for token in unfit], visitor.is_in) == ([400] * 4, True)
    assert (log_out(provider.logout_token(subject)), visitor.is_in, colleague.is_in) == (200, False, True)
    visitor.sign_on(subject)
    assert visitor.is_in


@pytest.mark.slow
def test_sessions_outlast_an_outage_and_signing_in_explains_it(server, provider, visit):
    subject, visitor, halfway = provider.add("ann", "ops"), visit(), visit()
    visitor.sign_on(subject)
    answer = halfway.answer(subject)
    with provider.hanging():
        assert visitor.get("/audit").status_code == 200
    with provider.down():
        page = halfway.get(answer)
        assert (page.status_code, "it cannot be reached" in page.text) == (503, True)
        eventually(lambda: halfway.get("/sign-in/oidc").status_code == 503)
        assert halfway.post("/sign-in", data={"token": server.token}).status_code == 303
        provider.keys = [new_key()]
    assert visit().sign_on(subject).status_code == 303


@pytest.mark.slow
def test_public_client_signs_in_and_its_id_token_is_no_access_token(tmp_path, provider, visit):
    settings = provider.settings | {"OIDC_CLIENT_ID": "public", "OIDC_CLIENT_SECRET": "", "OIDC_AUDIENCE": ""}
    with Server(tmp_path / "data", **settings) as public:
        provider.configure(services=[*provider.services, public.url])
        subject = provider.add("ann", "ops")
        assert visit(public).sign_on(subject).status_code == 303
        # It has the right signer, audience and roles.
        with public.api_client(provider.tokens_of(subject)["id_token"]) as client:
            assert "is an ID token" in client.get("/products").json()["detail"]


def test_session_and_attempt_run_out_and_follow_the_settings(tmp_path):
    now, ann = [time.time()], Person("ann <7>", Role.OPERATOR)
    terms = {"oidc_issuer": "https://a.example", "oidc_client_id": "c", "oidc_session": "2h"}
    with closing(open_catalog(tmp_path / "catalog")) as catalog:

        def started(**changed):
            return Sessions(catalog, {"token-file": "secret"}, lambda: now[0], Settings(**terms | changed))

        cookie, (state, attempt) = started().begin_for(ann, "7"), started().begin_attempt("/audit")
        assert (started().target_of_attempt(state, attempt), started().find(attempt)) == ("/audit", None)
        assert started().target_of_attempt("0" * 32, attempt) is None
        for changed in ({"oidc_issuer": "https://b.example"}, {"oidc_roles": '{"reader": ["*"]}'}):
            assert started(**changed).find(cookie) is None
        assert Sessions(catalog, {"token-file": "secret"}).find(cookie) is None
        now[0] += ATTEMPT_SECONDS + 1
        assert (started().target_of_attempt(state, attempt), started().find(cookie).person) == (None, ann)
        now[0] += 2 * 3600 - ATTEMPT_SECONDS
        assert started().find(cookie) is None
