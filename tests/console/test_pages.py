import html
import re
from datetime import timedelta

import pytest

from tests.console.clients import anonymous, new_token, signed_in
from tests.forecast_files import changed, new_run, surface
from tests.inputs import name_of, table
from tests.serving import Server

pytestmark = pytest.mark.both_backends

HOSTILE = "\"'><img src=x onerror=alert(1)>`<i>`{{7*7}}"
PAGES = (
    *("/", "/timeline", "/timeline?span=366d", "/deliveries", "/products", "/products?type=LUT_AAI"),
    *("/products?state=withdrawn", "/resolve", "/resolve?processor=AER_AI&mode=OFFL", "/baselines"),
    *("/campaigns", "/impact", "/lost-runs", "/retention", "/docs"),
)
FOR_OPERATORS = ("/upload", "/audit", "/retention/dry-run")
PACK = """
name = "TOY"
file_classes = ["OPER"]
modes = ["LIVE"]
[types.AUX_TOYTOY]
format = "any"
retention = { OPER = "0" }
"""


@pytest.fixture(scope="module")
def hostile(site):
    """The pages that show a file name, a reason or an attribute that holds markup."""
    server, type_ = site.server, "LUT_FRESCO"
    rejected = server.post(b"nonsense", HOSTILE, wait=True).json()
    server.deliver(table(type_), name_of(type_), activate=True, reason=HOSTILE)

    def edit(dataset):
        dataset.comment = HOSTILE
        dataset.createDimension("extra", 2)
        dataset.createVariable("extra_field", "f4", ("extra", "extra")).long_name = HOSTILE

    candidate, withdrawn = (
        server.deliver(table(type_, n, edit), name_of(type_, f"2021010{n}T000000"))["products"][0]["id"]
        for n in (1, 2)
    )
    server.api.post(f"/products/{withdrawn}/withdraw", json={"reason": HOSTILE}).raise_for_status()
    number = server.get("/baselines")["baselines"][0]["number"]
    return (
        *("/", "/deliveries", f"/deliveries/{rejected['id']}", "/baselines", f"/baselines/{number}"),
        *(f"/products/{candidate}/comparison", f"/products/{candidate}/look", f"/products/{withdrawn}"),
        *("/products?state=withdrawn", "/audit"),
    )


def test_names_reasons_and_attributes_stay_text(site, hostile):
    client = signed_in(site.server)
    echoes = ("/resolve?processor=CO&start=", "/impact?from=", "/products?type=", "/lost-runs?run=")
    for path in (*hostile, *(path + HOSTILE for path in echoes)):
        page = client.get(path).text
        assert "&lt;img src=x" in page, path
        assert not re.search("<img src=x|<i>|<b>synthetic", page), path


def test_every_page_needs_a_token_shows_the_notice_and_allows_no_other_host(site):
    client, outsider = signed_in(site.server), anonymous(site.server)
    for path in (*PAGES, *FOR_OPERATORS):
        assert outsider.get(path).status_code == 401, path
        page = client.get(path)
        assert (page.status_code, "All of it is" in page.text) == (200, True), path
        assert page.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
    assert "All of it is" in outsider.get("/sign-in").text
    assert outsider.get("/static/console.css").status_code == 200
    assert outsider.get("/static/%2e%2e/sessions.py").status_code == 404


@pytest.mark.slow
def test_reader_sees_no_control_that_it_cannot_use(site, hostile):
    operator, reader = (
        signed_in(site.server),
        signed_in(site.server, new_token(site.server, "reader")["token"]),
    )
    listed = site.server.get("/products")["products"]
    paths = [*PAGES, *hostile[:-1], "/baselines/1", *(f"/products/{it['id']}" for it in listed)]

    def controls(client):
        pages = (client.get(path).raise_for_status().text for path in paths)
        found = re.findall(r'data-post="[^"]*?([a-z-]+)"|href="/(upload|audit)"', "".join(pages))
        return {posted or linked for posted, linked in found}

    assert controls(reader) == {"sign-out"}
    assert controls(operator) >= {
        "activate",
        "rollback",
        "withdraw",
        "reinstate",
        "retry",
        "lost-runs",
        "audit",
    }
    assert [reader.get(path).status_code for path in FOR_OPERATORS] == [403] * 3


@pytest.mark.parametrize(
    ("path", "status", "advice"),
    [
        ("/timeline?start=soon", 422, "is not a time"),
        ("/timeline?start=2020-01-02&stop=2020-01-01", 422, "later stop"),
        ("/timeline?start=0001-01-01&span=900000d", 200, "Timeline"),
        ("/timeline?start=9999-12-31T23:00", 200, "Timeline"),
        ("/products?start=0001-01-01&stop=9999-12-31&skip=²", 200, "AUX_MET_TP"),
        ("/products/nothing", 404, "No product is called"),
        ("/baselines/x", 404, "There is no page"),
        ("/deliveries?state=gone", 422, "queued"),
        ("/resolve?processor=NP_BD3&mode=NRTI", 422, "does not run in NRTI"),
        ("/resolve?processor=CO&start=9999-12-31T23:59:59", 200, "blocked"),
        ("/impact?path=x&self=y", 422, "parameter"),
        ("/?mission=S6P", 422, "Did you mean S5P?"),
    ],
)
def test_odd_question_gets_a_page_that_explains(site, path, status, advice):
    page = signed_in(site.server).get(path)
    assert (page.status_code, page.headers["content-type"][:9]) == (status, "text/html")
    assert advice in page.text


def test_status_lists_the_run_that_never_came(site):
    page = signed_in(site.server).get("/").text
    assert f"/lost-runs?run={site.missing_run:%Y-%m-%dT%H:%M:%SZ}" in page
    # The next run lacks only its late steps, so it is overdue, but cannot be declared lost.
    assert "NRTI steps were due" in page
    assert f"run={site.missing_run + timedelta(hours=12):%Y-%m-%dT%H}" not in page


def test_exported_impact_is_that_of_the_page(site):
    client = signed_in(site.server)
    page = client.get("/impact?baseline=1").text
    export = client.get(html.unescape(re.search('href="([^"]*format=csv)"', page)[1]))
    assert re.search(r"AER_AI,NRTI,,,LUT_AAI___", export.text)
    assert "LUT_AAI___" in page


def test_api_reference_has_every_route(site):
    page = signed_in(site.server).get("/docs").text
    assert not [
        path for path in site.server.get(f"{site.server.url}/openapi.json")["paths"] if path not in page
    ]


@pytest.mark.slow
def test_new_service_shows_the_first_delivery_then_each_mission_and_what_would_expire(tmp_path, backend):
    (tmp_path / "packs").mkdir()
    (tmp_path / "packs/toy.toml").write_text(PACK)
    with Server(tmp_path / "data", PACKS=str(tmp_path / "packs"), RETENTION_EVERY="0", **backend()) as server:
        client = signed_in(server)
        store = server.settings.get("STORE_URL", server.data)
        assert f"cp FILE {store}/inbox" in client.get("/").text
        for path in PAGES:
            assert client.get(path).status_code == 200, path

        server.deliver(b"Toy", "TOY_OPER_AUX_TOYTOY_20200101T000000_99999999T999999_20200101T000000.txt")
        assert "Nothing has been delivered" not in client.get("/").text
        for path in ("/timeline", "/products"):
            assert "AUX_TOYTOY" in client.get(path, params={"mission": "TOY"}).text
            assert "AUX_TOYTOY" not in client.get(path).text
        for path in {path.partition("?")[0] for path in PAGES}:
            assert 'href="/timeline?mission=TOY"' in client.get(path, params={"mission": "TOY"}).text, path

        [toy] = server.get("/products", mission="TOY")["products"]
        assert toy["name"] in client.get("/retention/dry-run").text.partition("Would expire")[2]
        assert server.get("/products", mission="TOY")["products"] == [toy]


def test_held_steps_are_shown_with_any_origin_that_is_not_operational(site):
    incomplete = surface(3, [134], run=new_run())
    site.server.deliver(incomplete + changed(incomplete, expver="0078"))
    for path in ("/", "/deliveries"):
        page = signed_in(site.server).get(path).text
        assert page.count("for tco3, ci, sd, u10, v10.") == 2
        assert page.count('<span class="tag">ecmf/od/oper/0078</span>') == 1


def test_product_of_a_withdrawn_delivery_points_to_that_delivery(site):
    delivery = site.server.deliver(table("LUT_CH4AER"), name_of("LUT_CH4AER"))
    site.server.api.post(
        f"/deliveries/{delivery['id']}/withdraw", json={"reason": "Wrong"}
    ).raise_for_status()
    page = signed_in(site.server).get(f"/products/{delivery['products'][0]['id']}").text
    assert f'It went when <a href="/deliveries/{delivery["id"]}">' in page
    assert 'id="reinstate"' not in page
