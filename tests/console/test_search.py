"""Search, periods that end on a date, and how types and candidates are named."""

import hashlib
import html
import re
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from auxstage.catalog import name_search
from auxstage.console import rendering
from auxstage.console.periods import HISTORY_ENDS, SENSING_ENDS
from tests.console.clients import new_token, signed_in
from tests.forecast_files import profile
from tests.inputs import bulletin_c, configuration, name_of, table
from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.both_backends

TABLE, TABLE_AS_SENT = table("LUT_NO2AMF"), "No2 amf (final) 100%.nc"
ARCHIVED = {
    day: f"S5P_OFFL_L1B_IR_SIR_201909{day}T{start}_201909{day}T{stop}_099{day}_01_010000_20190920T000000.nc"
    for day, start, stop in (
        ("15", "220000", "235959"),
        ("16", "220000", "234000"),
        ("17", "000000", "014000"),
    )
}


def sha256(content):
    return hashlib.sha256(content).hexdigest()


@pytest.fixture(scope="module")
def filled(tmp_path_factory, backend, _clean_environment):
    with ThreadedServer(tmp_path_factory.mktemp("search") / "data", MET_LEVELS="1", **backend()) as server:
        provider = new_token(server, "provider")
        with server.api_client(provider["token"]) as api:
            query = {"filename": TABLE_AS_SENT, "type": "LUT_NO2AMF", "wait": True}
            sent = api.post("/deliveries", params=query, content=TABLE).raise_for_status().json()
        for step in (3, 6):
            forecast = server.deliver(profile(step), f"G2D1128120011281{step + 2}001")
        server.post(b"nonsense", "Broken.grib", wait=True)
        entries = [
            {"name": name, "url": f"file:///archive/{name}", "sha256": sha256(name.encode())}
            for name in (*ARCHIVED.values(), name_of("LUT_AAI___"))
        ]
        server.api.post("/products", json=entries).raise_for_status()
        yield SimpleNamespace(
            server=server,
            client=signed_in(server),
            provider=provider["name"],
            sent=sent,
            table=sent["products"][0],
            forecast=forecast["products"][0],
        )


def search(filled, text):
    return filled.client.get("/products", params={"name": text})


def text_of(page, section=None):
    """Return what a page, or its section of this id, says."""
    markup = page.text
    if section:
        found = re.search(rf'(?s)<section class="card" id="{section}">.*?</section>', markup)
        markup = found[0] if found else ""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def test_whatever_names_one_product_leads_to_it(filled):
    name, id_, url = filled.table["name"], filled.table["id"], filled.table["files"][0]["url"]
    stem = name.removesuffix(".nc")
    pastes = [
        *(
            name,
            stem,
            name.lower(),
            name.upper(),
            name.swapcase(),
            f"{name}.gz",
            f"{stem}.zip",
            id_,
            id_.upper(),
        ),
        *(f" \t{name}\u00a0\n", f"{name[:20]}\u200b{name[20:]}", f'"{name}",', f"<{url}>", f"see {name}."),
        *(f"/work/job 7/{name}", f"C:\\Users\\me\\{name}", f"s3://bucket/{name}?X-Amz-Signature=0a%2F", url),
        *(f"<File_Name>/work/{name}</File_Name>", f"{filled.server.url}/products/{id_}/look?field=x"),
        *(sha256(TABLE), f"SHA256:{sha256(TABLE).upper()}", f"{sha256(TABLE)}  ./{name}", filled.sent["id"]),
        *(
            TABLE_AS_SENT,
            TABLE_AS_SENT.upper(),
            f"/home/me/{TABLE_AS_SENT}",
            f"file:///{quote(TABLE_AS_SENT)}",
        ),
    ]
    assert [it for it in pastes if search(filled, it).headers.get("location") != f"/products/{id_}"] == []


def test_name_with_wildcards_finds_what_has_all_its_parts(filled):
    found = text_of(search(filled, "S5P_*_L1B_IR_SIR_20190916*.nc"), "products")
    assert [day for day, name in ARCHIVED.items() if name in found] == ["16"]


def test_registered_product_is_found_by_its_url_and_its_checksum(filled):
    name = ARCHIVED["16"]
    expected = f"/products/{filled.server.get(f'/products/{name}')['id']}"
    for text in (f"file:///archive/{name}", sha256(name.encode())):
        assert search(filled, text).headers["location"] == expected


def test_file_of_a_forecast_run_leads_to_the_run(filled):
    run = filled.server.get("/products", type="AUX_MET_TP", file_class="NRTI")["products"][0]
    assert len(run["files"]) == 2
    for file in run["files"]:
        assert file["name"] != run["name"]
        assert search(filled, file["name"]).headers["location"] == f"/products/{run['id']}"


@pytest.mark.parametrize(
    "text", ["temperature", " Temperature ", "aux_met_tp", "MET_TP", "ecmwf temperature"]
)
def test_type_is_found_by_its_name_or_description_with_its_products(filled, text):
    page = search(filled, text)
    assert "AUX_MET_TP ECMWF temperature on model levels" in text_of(page, "types")
    assert "AUX_MET_QP" not in text_of(page, "types")
    assert filled.forecast["name"] in text_of(page, "products")


def test_link_to_a_type_opens_on_its_last_products(filled):
    assert filled.forecast["name"] in filled.client.get("/products?type=AUX_MET_TP").text


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("s5p_offl_l1b_ir_sir_2019", ["15", "16", "17"]),
        ("09916", ["16"]),
        ("ir_sir 20190917", ["17"]),
        (sha256(ARCHIVED["15"].encode())[:8], ["15"]),
        ("IR%SIR", []),
        ("L1B_IR_SI__", []),
    ],
)
def test_part_of_a_name_lists_what_has_it(filled, text, days):
    shown = text_of(search(filled, text), "products")
    assert [day for day, name in ARCHIVED.items() if name in shown] == days


def test_page_says_if_it_has_not_looked_through_all_names(filled, monkeypatch):
    assert 'id="older"' not in search(filled, "09915").text
    monkeypatch.setattr(name_search, "LATEST_ROWS", 1)
    assert 'id="older"' in search(filled, "09915").text
    assert ARCHIVED["15"] in search(filled, ARCHIVED["15"][:40].lower()).text


def test_refused_delivery_is_found_by_its_name(filled):
    assert "Broken.grib rejected" in text_of(search(filled, "/inbox/broken.GRIB"), "deliveries")


def test_checksum_of_corrected_bytes_does_not_pass_for_the_correction(filled):
    name = ARCHIVED["16"].replace("IR_SIR", "IR_UVN")
    for content in (b"old", b"new"):
        entry = {"name": name, "url": "file:///x", "sha256": sha256(content)}
        filled.server.api.post("/products", json=[entry]).raise_for_status()
    assert "An earlier version had a file with the SHA-256" in text_of(
        search(filled, f"{sha256(b'old')} {name}")
    )
    assert search(filled, sha256(b"new")).status_code == 303


def test_name_of_a_corrected_delivery_does_not_pass_for_the_correction(filled):
    claims = {"type": "AUX_IERS_C", "validity_start": "2024-01-01", "generated_at": "2024-01-01"}
    for number in (66, 67):
        filled.server.deliver(bulletin_c(number), f"bulletin-{number}.txt", **claims)
    assert "An earlier version was made from the delivery" in text_of(search(filled, "bulletin-66"))
    assert search(filled, "bulletin-67").status_code == 303


def test_withdrawn_product_is_found_and_marked(filled):
    (product,) = filled.server.deliver(configuration(), name_of("CFG_CO____"))["products"]
    filled.server.api.post(
        f"/products/{product['id']}/withdraw", json={"reason": "A test"}
    ).raise_for_status()
    assert f"{product['name']} withdrawn" in text_of(search(filled, "S5P_OPER_CFG_CO"), "products")


@pytest.mark.parametrize(
    "text", ["nothing-like-it", "\0", "://", "\U0010ffff", "ßİ%00", "<img src=x>", "a/" * 2000]
)
def test_text_that_matches_nothing_keeps_the_form(filled, text):
    page = search(filled, text)
    assert page.status_code == 200
    assert 'role="search"' in page.text
    assert "<img src=x>" not in page.text


def test_overlong_text_is_refused(filled):
    assert search(filled, "a" * 4001).status_code == 422


@pytest.mark.parametrize("day", ["2019-09-16", "20190916"])
def test_from_a_date_to_the_same_date_lists_that_day(filled, day):
    page = filled.client.get("/products", params={"type": "L1B_IR_SIR", "start": day, "stop": day})
    assert [day for day, name in ARCHIVED.items() if name in page.text] == ["16"]
    assert 'name="stop" value="2019-09-16"' in page.text
    assert filled.server.get("/products", type="L1B_IR_SIR", start=day, stop=day)["products"] == []


def test_other_pages_take_a_date_as_that_day_too(filled):
    def get(path):
        return filled.client.get(path).raise_for_status()

    assert ARCHIVED["16"] in get("/timeline?start=2019-09-16&stop=2019-09-16").text
    day = filled.sent["received_at"][:10]
    assert "Broken.grib" in get(f"/deliveries?since={day}&until={day}&state=rejected").text
    today = datetime.now(UTC).date()
    assert (
        ARCHIVED["16"]
        in get(f"/impact?from={day}&to={today}&start=2019-09-16&stop=2019-09-16&processor=CO").text
    )


@pytest.mark.disk_only
def test_every_time_field_is_a_moment_or_a_known_end_of_a_period():
    moments = {
        "start",
        "from",
        "since",
        "validity_start",
        "generated_at",
        "at",
        "as_of",
        "analysis",
        "granule",
        "expires_at",
    }
    sources = (path.read_text() for path in Path(rendering.__file__).with_name("templates").iterdir())
    names = {name for text in sources for name in re.findall(r'time_field\("[^"]*", "(\w+)"', text)}
    assert "stop" in names
    assert names - moments <= {*SENSING_ENDS, *HISTORY_ENDS}


def test_candidates_show_their_sender_and_first_name(filled):
    for path in (
        "/",
        "/baselines",
        "/products?type=LUT_NO2AMF",
        "/products?name=amf",
        f"/products/{filled.table['id']}",
    ):
        assert f"sent by {filled.provider} as {TABLE_AS_SENT}" in text_of(filled.client.get(path)), path
    assert "registered by token-file" in text_of(filled.client.get("/products?type=LUT_AAI"))
