"""AUXIP as its clients ask it. Expected values come from the delivered bytes and their names."""

import hashlib
import json
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import httpx
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.backends import program
from tests.inputs import configuration, name_of
from tests.serving import eventually

pytestmark = pytest.mark.both_backends

OF_TYPE = (
    "Attributes/OData.CSC.StringAttribute/any(att:att/Name eq 'productType'"
    " and att/OData.CSC.StringAttribute/Value eq '{}')"
)


class Sent(NamedTuple):
    name: str
    type: str
    start: str
    stop: str
    content: bytes


def _bulletin(type_, first, last):
    name = name_of(
        type_, f"202002{first:02}T000000", validity=f"202001{first:02}T000000_202001{last:02}T000000"
    )
    start, stop = (f"2020-01-{day:02}T00:00:00.000Z" for day in (first, last))
    return Sent(name, type_, start, stop, configuration(10**first, "any"))


SENT = [
    _bulletin("AUX_IERS_C", 4, 9),
    _bulletin("AUX_IERS_B", 1, 5),
    _bulletin("AUX_IERS_B", 3, 5),
    _bulletin("AUX_IERS_C", 2, 3),
    Sent(
        name_of("CFG_NO2___"),
        "CFG_NO2___",
        "0001-01-01T00:00:00.000Z",
        "9999-12-31T23:59:59.999Z",
        configuration(),
    ),
]


@pytest.fixture(scope="module")
def secret(server):
    return server.api.post("/tokens", json={"name": "client", "role": "reader"}).json()["token"]


@pytest.fixture(scope="module")
def auxip(server, secret):
    server.deliver(configuration(2), name_of("CFG_NO2___", "20210101T000000"))
    elsewhere = "S5P_OPER_AUX_CTMCH4_20200303T000000_20200304T000000_20200105T120000.nc"
    server.api.post("/products", json=[{"name": elsewhere, "url": "file:///archive/it"}]).raise_for_status()
    for sent in SENT:
        server.deliver(sent.content, sent.name, activate=True)
    with httpx.Client(base_url=f"{server.url}/odata/v1", auth=("anyone", secret), trust_env=False) as client:
        eventually(lambda: SENT[-1].name in names(client))
        yield client


def search(auxip, **options):
    response = auxip.get("/Products", params={f"${name}": value for name, value in options.items()})
    assert response.status_code == 200, response.text
    return response.json()


def names(auxip, **options):
    return [entry["Name"] for entry in search(auxip, **options)["value"]]


def test_entries_describe_the_files_and_leave_out_candidates_and_registered_products(auxip):
    entries = search(auxip, expand="Attributes")["value"]
    for entry, sent in zip(entries, SENT, strict=True):
        assert (entry["Name"], entry["ContentLength"], entry["Online"]) == (
            sent.name,
            len(sent.content),
            True,
        )
        assert entry["ContentDate"] == {"Start": sent.start, "End": sent.stop}
        assert [(it["Algorithm"], it["Value"]) for it in entry["Checksum"]] == [
            ("MD5", hashlib.md5(sent.content).hexdigest()),
            ("SHA256", hashlib.sha256(sent.content).hexdigest()),
        ]
        assert entry["OriginDate"] < entry["PublicationDate"] == entry["Checksum"][0]["ChecksumDate"]
        assert datetime.fromisoformat(entry["EvictionDate"]) > datetime.now(UTC)
        attributes = {it["Name"]: (it["ValueType"], it["Value"]) for it in entry["Attributes"]}
        generated = datetime.fromisoformat(sent.name[-19:-4]).isoformat()
        assert (
            attributes.items()
            >= {
                "productType": ("String", sent.type),
                "platformShortName": ("String", "S5P"),
                "processingDate": ("DateTimeOffset", f"{generated}.000Z"),
                "beginningDateTime": ("DateTimeOffset", sent.start),
                "endingDateTime": ("DateTimeOffset", sent.stop),
            }.items()
        )
        shown = auxip.get(f"/Products({entry['Id']})?$expand=Attributes").json()
        assert shown.items() > entry.items()
        assert auxip.get(f"/Products('{entry['Id']}')/$value", follow_redirects=True).content == sent.content
        assert names(auxip, filter=f"Id eq {entry['Id'].upper()}") == [sent.name]


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        # As prosEO's monitor and its archive client ask.
        (
            "$filter=(startswith(Name,'S5P_OPER_AUX_IERS_B') or startswith(Name,'S5P_OPER_CFG')) and"
            " PublicationDate gt 1970-01-01T00:00:00Z&$count=true&$top=1000&$orderby=PublicationDate asc",
            [1, 2, 4],
        ),
        (
            "$filter=(startswith(Name,'S5P') or startswith(Name,'S5_')) and ContentDate/Start lt"
            " 2020-01-04T00:00:00.000Z and ContentDate/End gt 2020-01-02T00:00:00.000Z and"
            f" {OF_TYPE.format('AUX_IERS_C')}&$count=true&$top=20&$orderby=OriginDate asc&$expand=Attributes",
            [3],
        ),
        # As rs-server and eodag do.
        ('$filter="PublicationDate gt 2020-01-01T00:00:00.000Z and PublicationDate lt 2021-01-01"', []),
        ("$filter=ContentDate/Start gte 2020-01-03T01:00:00+01:00&$count=True", [0, 2]),
        (
            "$filter=ContentDate/End lte 2020-01-05T00:00:00.000000001Z&$orderby=ContentDate/End desc",
            [1, 2, 3],
        ),
        ("$top=2&$skip=1&$expand=Attributes&$expand=Assets&$orderby=ContentDate/Start asc", [1, 3]),
        (f"$filter=Name in ('{SENT[0].name}', '{SENT[4].name}') and Online eq true", [0, 4]),
        ("$filter=contains(Name,'IERS_B') eq false AND NOT endswith(Name,'.cfg')", [0, 3]),
        ("$filter=2020-01-02 ge ContentDate/Start and EvictionDate gt 2030-01-01T00:00:00Z", [1, 3, 4]),
        ("$filter=ContentDate/End eq 9999-12-31T23:59:59.999Z and ContentType ne 'x' and Online", [4]),
        (
            "$filter=Attributes/OData.CSC.DateTimeOffsetAttribute/any(a:a/OData.CSC.DateTimeOffsetAttribute/Value"
            " gt 2020-02-02T00:00:00Z and a/Name eq 'processingDate')",
            [0, 2],
        ),
        ("$filter=Name eq 'x'' or ''1''=''1' or contains(Name,'%25') or contains(Name,'S5P_OPER_A_X')", []),
        (f"$filter={'not (false or ' * 10}true{')' * 10}&$top=1", [0]),
        ("$top=0", []),
    ],
)
def test_queries_of_real_clients_find_the_right_files(auxip, query, wanted):
    answer = auxip.get(f"/Products?{query}").raise_for_status().json()
    assert [entry["Name"] for entry in answer["value"]] == [SENT[index].name for index in wanted]
    assert answer.get("@odata.count") == (len(wanted) if "$count" in query else None)


def test_filter_at_the_limits_is_answered(auxip):
    deep = "endswith(Name,'.cfg')"
    for level in range(20):
        deep = f"(contains(Name,'{level}x') or contains(Name,'S') and {deep})"
    wide = " or ".join(f"ContentLength eq {1000 + n}" for n in range(259))
    assert names(auxip, filter=f"{wide} or {deep}") == [SENT[4].name]


def _conditions():
    """Each as OData, with what it means for a file."""
    compare = {"eq": [0], "ne": [-1, 1], "gt": [1], "ge": [0, 1], "lt": [-1], "le": [-1, 0]}
    texts = [
        "",
        "S5P_OPER_AUX",
        "s5p",
        "IERS_B",
        "IERS_",
        "_",
        "%",
        "S5P_OPER_A_X",
        ".txt",
        "X" * 90 + ".txt",
        "é'",
    ]
    times = [f"2020-01-0{day}T00:00:00.000Z" for day in range(1, 7)]
    values = {
        "ContentDate/Start": ("start", times),
        "ContentDate/End": ("stop", times),
        "Name": ("name", texts),
    }
    methods = {"startswith": str.startswith, "endswith": str.endswith, "contains": str.__contains__}

    def quoted(text):
        return "'" + text.replace("'", "''") + "'"

    def comparison(path, operator, value):
        def holds(sent):
            own = getattr(sent, values[path][0])
            return (own > value) - (own < value) in compare[operator]

        return f"{path} {operator} {quoted(value) if path == 'Name' else value}", holds

    def call(function, text):
        return f"{function}(Name,{quoted(text)})", lambda sent: methods[function](sent.name, text)

    def of_type(type_):
        return OF_TYPE.format(type_), lambda sent: sent.type == type_

    def joined(a, b, c):
        return (
            f"({a[0]} or {b[0]} and not {c[0]})",
            lambda sent: a[1](sent) or (b[1](sent) and not c[1](sent)),
        )

    pick = st.sampled_from
    simple = st.one_of(
        *(
            st.builds(comparison, st.just(path), pick(list(compare)), pick(values[path][1]))
            for path in values
        ),
        st.builds(call, pick(list(methods)), pick(texts)),
        st.builds(of_type, pick(["AUX_IERS_B", "AUX_IERS", "CFG_NO2___"])),
    )
    return st.recursive(simple, lambda inner: st.builds(joined, inner, inner, inner), max_leaves=9)


# The service's threads draw random numbers meanwhile, which Hypothesis takes for the strategy's doing.
@pytest.mark.filterwarnings("ignore:Do not use the `random` module inside strategies")
def test_any_filter_agrees_with_python(auxip):
    sizes = set()

    @settings(max_examples=80)
    @given(_conditions())
    def check(condition):
        text, holds = condition
        found = names(auxip, filter=text)
        assert found == [sent.name for sent in SENT if holds(sent)]
        sizes.add(len(found))

    check()
    assert len(sizes) > 4


@pytest.mark.parametrize(
    ("order", "wanted"),
    [("PublicationDate desc", [4, 3, 2, 1, 0]), ("ContentDate/End desc,ContentLength desc", [4, 0, 2, 1, 3])],
)
def test_next_links_lead_through_everything_in_order(auxip, order, wanted):
    pages = [search(auxip, orderby=order, top=1, select="Name")]
    while link := pages[-1].get("@odata.nextLink"):
        pages.append(auxip.get(link).json())
    assert [page["value"] for page in pages] == [[{"Name": SENT[index].name}] for index in wanted]


@pytest.mark.parametrize(
    ("before", "rest", "advice"),
    [
        ("Name eq 'a' and ", "Nmae eq 'b'", "Did you mean Name?"),
        ("Name ", "like 'a'", "an operator"),
        ("Name eq ", "'open", "a value"),
        ("Name eq ", "'a\0'", "a value"),
        ("Name eq 'a'", "; DROP TABLE listing", "the end"),
        ("(Name eq 'a'", "", "')'"),
        ("PublicationDate gt ", "2020-13-01T00:00:00Z", "is not a time"),
        ("ContentLength gt ", "'many'", "a whole number"),
        ("Online or ", "substringof('a',Name)", "Unknown function"),
        ("contains(", "ContentLength,'1')", "needs text"),
        ("OData.CSC.Intersects(area", "=geography'SRID=4326;POINT(0 0)')", "The functions are"),
        ("Attributes/any(a:a/Name eq ", "'cloudCover' and a/Value eq 1)", "Unknown attribute"),
        ("true and ", "Attributes/all(a:a/Name eq 'productType')", "Ask for one attribute"),
        ("(" * 20, "(" * 3000 + "true" + ")" * 3020, "nested more than 20"),
        ("not " * 20, "not " * 3000 + "true", "nested more than 20"),
        ("true or " * 300, "true", "more than 300"),
        (" " * 16_000, "true", "longer than"),
    ],
    ids=lambda text: text[:20].replace("\0", ""),
)
def test_bad_filter_is_a_400_that_points_at_the_place(auxip, before, rest, advice):
    response = auxip.get("/Products", params={"$filter": before + rest})
    assert (response.status_code, response.headers["content-type"]) == (400, "application/problem+json")
    refusal = response.json()
    assert refusal["position"] == len(before) + 1
    assert advice in refusal["detail"] == refusal["error"]["message"]


@pytest.mark.parametrize(
    "query",
    [
        "$top=-1",
        "$skip=1e3",
        "$count=1",
        "$orderby=Size",
        "$orderby=Name up",
        "$search=a",
        "$top=1&$top=2",
        "foo=1",
    ],
)
def test_bad_option_is_a_400_that_names_it(auxip, query):
    response = auxip.get(f"/Products?{query}")
    assert response.status_code == 400
    assert query.partition("=")[0] in response.json()["detail"]


def test_token_serves_as_password_as_bearer_and_for_a_grant(server, auxip, secret):
    def status(**request):
        return httpx.get(f"{server.url}/odata/v1/Products", trust_env=False, **request).status_code

    def grant(password):
        form = {"grant_type": "password", "username": "anyone", "password": password}
        return httpx.post(f"{server.url}/odata/v1/token", data=form, trust_env=False)

    assert status(headers={"Authorization": f"Bearer {grant(secret).json()['access_token']}"}) == 200
    assert (grant("wrong").status_code, grant("").json()["error"]) == (401, "invalid_grant")
    assert status(auth=(secret, "")) == status(auth=("a", "wrong")) == 401
    assert status(headers={"Authorization": "Basic !"}) == status(headers={"Accept": "text/html"}) == 401
    assert auxip.get("/Products", auth=None).headers["www-authenticate"].startswith("Basic")
    assert auxip.get(f"{server.url}/api/v1/products").status_code == 401


def test_client_that_knows_only_basic_lists_downloads_and_gets_a_grant(server, auxip, secret):
    def curl(path, *flags):
        # With --anyauth it waits to be challenged, as many clients do.
        options = (
            "--silent",
            "--fail",
            "--location",
            "--noproxy",
            "*",
            "--anyauth",
            "--user",
            f"zoë:{secret}",
        )
        command = [program("curl"), *options, *flags, f"{server.url}/odata/v1{path}"]
        return subprocess.run(command, capture_output=True, check=True, timeout=60).stdout

    [entry] = (it for it in json.loads(curl("/Products"))["value"] if it["Name"] == SENT[0].name)
    download, content = f"/Products({entry['Id']})/$value", SENT[0].content
    assert (curl(download), curl(download, "--range", "2-9")) == (content, content[2:10])
    assert f"content-length: {len(content)}".encode() in curl(download, "--head").lower()
    assert json.loads(curl("/token", "--data", "grant_type=client_credentials"))["access_token"] == secret
    assert curl("/Decisions")


def test_openapi_document_offers_basic_for_auxip_alone(server):
    document = server.get(f"{server.url}/openapi.json")
    assert document["components"]["securitySchemes"]["HTTPBasic"]["scheme"] == "basic"
    for path, operations in document["paths"].items():
        for operation in operations.values():
            alternatives = operation.get("security", [])
            assert ({"HTTPBasic": []} in alternatives) == path.startswith("/odata/"), path
            assert {"HTTPBearer": []} in alternatives or not alternatives, path


def test_withdrawn_file_cannot_be_fetched(server, auxip):
    name = name_of("AUX_IERS_B", "20220101T000000")
    server.deliver(b"bad\n", name)
    (entry,) = eventually(lambda: search(auxip, filter=f"Name eq '{name}'")["value"])
    server.api.post(f"/products/{name}/withdraw", json={"reason": "test"}).raise_for_status()
    assert name not in names(auxip)
    for path in (f"/Products({entry['Id']})", f"/Products({entry['Id']})/$value", "/Products(nothing)"):
        assert auxip.get(path).status_code == 404


_WITH_EODAG = """
import json, sys

def stay_on_loopback(event, arguments):
    if event == "socket.getaddrinfo" and arguments[0] != "127.0.0.1":
        sys.exit(f"eodag was about to look up {arguments[0]}")

sys.addaudithook(stay_on_loopback)
from eodag import EODataAccessGateway

gateway = EODataAccessGateway()
wanted = {"provider": "auxstage", "raise_errors": True, "count": True}
first = gateway.search(collection="AUX_IERS_B", limit=1, start="2020-01-04", end="2020-01-06", **wanted)
found = [product for page in (first, *first.next_page(update=False)) for product in page]
found += gateway.search(collection="CFG_NO2___", **wanted)
paths = [gateway.download(product, output_dir=sys.argv[1]) for product in found]
titles = [product.properties["title"] for product in found]
print(json.dumps([list(gateway.providers), first.number_matched, titles, paths]))
"""


@pytest.mark.slow
@pytest.mark.disk_only
def test_eodag_searches_pages_and_downloads_with_the_documented_provider(server, auxip, secret, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "auxip.md").read_text("utf-8")
    provider = manual.partition("```yaml\n")[2].partition("```")[0]
    provider = provider.replace("https://auxstage.example", server.url).replace("TOKEN", secret)
    assert yaml.safe_load(provider).keys() == {"auxstage"}
    (tmp_path / "providers").mkdir()
    (tmp_path / "eodag.yml").write_text(provider)
    (tmp_path / "empty.yml").write_text("{}")
    # It knows no other provider, and fetches no list of collections.
    environment = {
        "HOME": str(tmp_path),
        "EODAG_PROVIDERS_CFG_DIR": str(tmp_path / "providers"),
        "EODAG_PROVIDERS_WHITELIST": "auxstage",
        "EODAG_CFG_FILE": str(tmp_path / "eodag.yml"),
        "EODAG_EXT_COLLECTIONS_CFG_URI": str(tmp_path / "empty.yml"),
    }
    command = [sys.executable, "-c", _WITH_EODAG, tmp_path / "out"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    providers, count, titles, paths = json.loads(done.stdout)
    wanted = [SENT[1], SENT[2], SENT[4]]
    assert (providers, count, titles) == (["auxstage"], 2, [sent.name[:-4] for sent in wanted])
    for path, sent in zip(map(tmp_path.joinpath, paths), wanted, strict=True):
        assert (path if path.is_file() else path / sent.name).read_bytes() == sent.content
