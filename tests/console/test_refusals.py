"""A refused question keeps its form, and whatever goes wrong, a browser gets a page."""

from contextlib import closing

import pytest

from auxstage.catalog.database import CatalogDownError
from tests.console.clients import anonymous, signed_in
from tests.console.markup import parse, values_of

BROWSER = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
ODD = '"><b x="\\1" selected>$& é'


@pytest.fixture(scope="module")
def client(site):
    campaign = {"name": "again", "mode": "RPRO", "reason": "A trial"}
    site.server.api.post("/campaigns", json=campaign).raise_for_status()
    with closing(signed_in(site.server)) as signed:
        signed.headers.update(BROWSER)
        yield signed


def errors_of(form):
    """Each message by the field that it describes, which must be the last one before it."""
    found, last = {}, None
    for element in form.walk():
        if element.tag in ("input", "select") and element["type"] != "hidden":
            last = element
        elif element["role"] == "alert":
            is_its = (last["aria-describedby"], last["aria-invalid"]) == (element["id"], "true")
            found[last["name"] if is_its else None] = element.text
    return found


@pytest.mark.parametrize(
    ("path", "typed", "errors"),
    [
        ("/resolve", {"processor": "CO", "mode": "OFFL", "start": ODD}, {"start": "is not a time"}),
        ("/resolve", {"processor": "CO", "as_of": "2999-01-01"}, {"as_of": "That moment is in the future"}),
        ("/resolve", {"processor": "NP_BD3", "mode": "NRTI"}, {"mode": "does not run in NRTI"}),
        ("/resolve", {"processor": "NO3", "version": "2"}, {"processor": "Did you mean O3 or NO2"}),
        ("/resolve", {"processor": "CO", "with": ["", "nothing", ""]}, {"with": "'nothing'"}),
        (
            "/resolve",
            {"processor": "CO", "start": "2020-01-02T00:00", "stop": "2020-01-01T00:00"},
            {"stop": "The end, 2020-01-01T00:00:00Z, is before the start, 2020-01-02T00:00:00Z. Swap"},
        ),
        ("/resolve", {"processor": "NO2", "version": "0.0.1"}, {"version": "has no version 00.00.01"}),
        (
            "/resolve",
            {"processor": "CO", "start": "2020-01-01", "stop": "2024-01-01"},
            {"stop": "longer than 366 days"},
        ),
        ("/products", {"type": "AUX_MET_TP", "start": "2020-01-01", "stop": "later"}, {"stop": "'later'"}),
        ("/products", {"type": ODD}, {"type": "Unknown type"}),
        ("/timeline", {"start": "soon", "stop": "2020-01-01"}, {"start": "'soon' is not a time"}),
        ("/timeline", {"start": "2020-01-05", "stop": "2020-01-01"}, {"stop": "ends before it starts"}),
        (
            "/impact",
            {"from": "then", "to": "now?", "mode": "OFFL"},
            {"from": "'then' is not a time", "to": "'now?' is not a time"},
        ),
        ("/impact", {"from": "2020-01-01", "campaign": "agian"}, {"campaign": "Use one of 'again'"}),
        ("/impact", {"from": "2999-01-01"}, {"from": "is in the future"}),
        ("/impact", {"from": "2020-01-01", "to": "2999-01-01"}, {"to": "is in the future"}),
        ("/recall", {"product": "nothing", "sha256": "ab"}, {"sha256": "Give all 64 characters"}),
        ("/recall", {"delivery": "nothing"}, {"delivery": "The page Deliveries lists them"}),
        ("/recall", {"product": "nothing"}, {"product": "The page Products lists them"}),
        ("/campaigns/again/plan", {"start": "2020-01-01", "stop": "x"}, {"stop": "'x' is not a time"}),
        ("/campaigns/again/plan", {"processor": "CO"}, {None: "Fill in “Sensed from” and “Sensed until”"}),
    ],
)
def test_refused_question_keeps_its_form_and_has_the_error_under_its_field(client, path, typed, errors):
    answer = client.get(path, params=typed)
    page = parse(answer.text)
    (form,) = (it for it in page.all("form", action=path) if errors_of(it))
    shown = errors_of(form)

    assert answer.status_code in (404, 422)
    assert shown.keys() == errors.keys()
    for name, words in errors.items():
        assert words in shown[name]
        assert not shown[name].startswith(f"{name}:")
    for name, value in typed.items():
        assert values_of(form)[name] == (value if isinstance(value, list) else [value])
    # No answer to another question stands below it, and nothing that was typed has become markup.
    assert not page.one(id="content").all("table") + page.one(id="content").all("b")


def test_wrong_token_has_its_error_under_the_field(site):
    with anonymous(site.server) as stranger:
        page = parse(stranger.post("/sign-in", data={"token": "wrong"}).text)
    assert "is not valid" in errors_of(page.one("form"))["token"]


def test_script_that_loads_a_part_gets_only_the_refusal(client):
    page = parse(client.get("/impact?from=then", headers={"X-Part": "part"}).text)
    assert "'then' is not a time" in page.one(id="refusal").text


def test_problem_document_names_the_field_at_fault(site):
    api = site.server.api
    assert api.post("/lost-runs", json={"analysis": "x", "reason": "y"}).json()["field"] == "analysis"
    assert api.post("/lost-runs", json={"analysis": "2020-01-01"}).json()["field"] == "reason"
    asked = {"processor": "CO", "mode": "NRTI", "start": "2020-01-02", "stop": "2020-01-01"}
    assert api.get("/resolve", params=asked).json()["field"] == "stop"
    assert "field" not in api.get("/nothing").json()


@pytest.mark.parametrize(
    ("path", "status"), [("/nothing/<b>", 404), ("/sign-out", 405), ("/audit/x", 404), ("/baselines/x", 404)]
)
def test_unknown_address_is_a_page_with_the_navigation(client, path, status):
    answer = client.get(path, params={"mission": "GOME"})
    page = parse(answer.text)
    assert (answer.status_code, answer.headers["content-type"][:9]) == (status, "text/html")
    assert f"There is no page at {path}." in page.one(id="refusal").text
    assert page.one("nav", aria_label="Mission").one(aria_current="true")["href"].endswith("?mission=GOME")
    assert answer.headers["content-security-policy"].startswith("default-src 'none'")


def test_unknown_address_is_a_problem_document_for_a_program_and_tells_a_stranger_nothing(client, site):
    for answer in (client.get("/nothing", headers={"Accept": "*/*"}), client.get("/api/v1/nothing")):
        assert (answer.status_code, answer.headers["content-type"]) == (404, "application/problem+json")
    with anonymous(site.server) as stranger:
        assert stranger.get("/nothing", headers=BROWSER).headers["location"] == "/sign-in?next=%2Fnothing"
        page = stranger.get("/static/nothing.js", headers=BROWSER)
        assert (page.status_code, parse(page.text).one("h1").text) == (404, "Not found")


@pytest.mark.parametrize(
    ("error", "status", "words", "tries_again"),
    [
        (CatalogDownError("gone"), 503, "its catalog does not answer", True),
        (RuntimeError("a secret"), 500, "Its log has the cause", False),
    ],
)
def test_failure_before_any_route_is_a_page(client, monkeypatch, error, status, words, tries_again):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("auxstage.console.sessions.Sessions.find", fail)
    answer = client.get("/timeline", headers={"Connection": "close"})
    page = parse(answer.text)
    assert (answer.status_code, answer.headers["cache-control"]) == (status, "no-store")
    assert words in page.one(id="refusal").text
    assert bool(page.all("script", src="/static/reopen.js")) is tries_again
    assert "a secret" not in answer.text
