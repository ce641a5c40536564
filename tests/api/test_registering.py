import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from tests.forecast_files import RUN, surface
from tests.inputs import DAY, configuration, name_of, snow, soft_calibration

pytestmark = pytest.mark.both_backends

X, Y = "a" * 64, "b" * 64
AVAILABLE = {"state": "available", "removal": None}
PLAIN = {
    "name": "plain.nc",
    "url": "file:///plain.nc",
    "type": "l2__co",
    "validity_start": "2001-01-01",
    "validity_stop": None,
    "generated_at": "2001-01-02",
}


def irradiance(year, orbit=1):
    return (
        f"S5P_OFFL_L1B_IR_UVN_{year}0926T112037_{year}0926T130206_{orbit:05}_02_020000_{year}0926T145217.nc"
    )


def entry(name, folder="archive", **details):
    return {"name": name, "url": f"file:///{folder}/{name}", **details}


def register(server, *entries, **query):
    response = server.api.post("/products", json=entries, params=query)
    assert response.status_code == 200, response.text
    return response.json()


def counts(answer):
    return answer["added"], answer["corrected"], answer["known"]


def listed(server, name, type_, **query):
    """Return the files of the current products of that name."""
    found = server.get("/products", type=type_, limit=1000, **query)["products"]
    return [file for product in found if product["name"] == name for file in product["files"]]


def test_real_names_read_rightly(server, shared):
    lineage = json.loads((shared / "data/selection/s5p-lineage.json").read_text())
    names = sorted({name for made in lineage for name in [made["product"], *made["inputs"]]})

    def iso(t):
        return None if t[0] in "09" else f"{t[:4]}-{t[4:6]}-{t[6:11]}:{t[11:13]}:{t[13:15]}Z"

    for name, product in zip(names, register(server, *map(entry, names))["products"], strict=True):
        read = [product[key] for key in ("file_class", "type", "validity_start", "generated_at")]
        if name.startswith("NISE"):
            day = iso(f"{name[14:22]}T000000")
            assert read == ["OPER", "AUX_NISE__", day, day]
        else:
            assert read == [name[4:8], name[9:19], iso(name[20:35]), iso(name.partition(".")[0][-15:])]
            assert product["validity_stop"] == iso(name[36:51])
        assert product | AVAILABLE == server.get(f"/products/{name}")


def test_registered_product_is_selected_but_not_as_of_before(server):
    name, window = irradiance(1990), {"start": "1990-09-26T12:00", "stop": "1990-09-26T12:00"}
    before = server.get("/select", type="L1B_IR_UVN", policy="ValCover", **window)["as_of"]
    (product,) = register(server, entry(name, size=7, sha256=X.upper()))["products"]
    assert server.select("L1B_IR_UVN", **window) == [product]
    assert server.select("L1B_IR_UVN", **window, as_of=before) == []
    (file,) = product["files"]
    assert (file["url"], file["size"], file["sha256"]) == (f"file:///archive/{name}", 7, X)
    assert server.api.get(f"/files/{X}/{name}").status_code == 404


def test_explicit_fields_win_over_the_name(server):
    given = {"type": "L1B_IR_SIR", "file_class": "rpro", "validity_start": None}
    times = {"validity_stop": "1991-10-01 02:00:00.5+02:00", "generated_at": "19911002_030405000000"}
    named, plain, test, nise = register(
        server,
        entry(irradiance(1991), **given, **times),
        PLAIN,
        PLAIN | {"name": "S5P_TEST_trial.nc"},
        entry("NISE_SSMISF13_19911231.HDFEOS"),
    )["products"]
    assert [named[key] for key in (*given, *times)] == [
        "L1B_IR_SIR",
        "RPRO",
        None,
        "1991-10-01T00:00:00.500000Z",
        "1991-10-02T03:04:05Z",
    ]
    assert [named | AVAILABLE, plain | AVAILABLE] == [
        server.get(f"/products/{product['id']}") for product in (named, plain)
    ]
    assert (plain["type"], plain["file_class"], test["file_class"]) == ("L2__CO____", "OPER", "TEST")
    assert nise["validity_stop"] == "1992-01-01T00:00:00Z"


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (PLAIN | {"type": "L1B_IR_UNV"}, "Did you mean L1B_IR_UVN"),
        (PLAIN | {"file_class": "OFL"}, "Did you mean OFFL"),
        (PLAIN | {"sha265": X}, "Did you mean sha256"),
        (PLAIN | {"validity_stop": "2000-12-31"}, "before it starts"),
        (PLAIN | {"validity_start": "01/02/2001"}, "validity_start '01/02/2001' is not a time"),
        (PLAIN | {"validity_start": 20010101}, "not text"),
        (PLAIN | {"generated_at": None}, "Give generated_at"),
        (PLAIN | {"type": None}, "Give type"),
        (PLAIN | {"name": "../x.nc"}, "is a path"),
        (PLAIN | {"name": ".."}, "is a path"),
        (PLAIN | {"name": "x\ud800\x00"}, "cannot be printed"),
        (PLAIN | {"name": "x" * 256}, "longer than 255"),
        (PLAIN | {"url": "/archive/x.nc"}, "lacks a scheme"),
        (PLAIN | {"url": "C:/archive/x.nc"}, "lacks a scheme"),
        (PLAIN | {"url": "file://archive/x.nc"}, "names a host"),
        (PLAIN | {"sha256": X[1:]}, "64 hexadecimal"),
        *((PLAIN | {"size": size}, "number of bytes") for size in (-1, True, 1.5, 1 << 63, "3 MB")),
        ({"name": "x.nc"}, "no url"),
        (entry("x.nc"), "Give validity_start and validity_stop"),
        (entry(irradiance(1992).replace("0926", "0931")), "does not exist"),
        (entry("NISE_SSMISF18_99991231.HDFEOS"), "does not exist"),
        (entry(irradiance(1992).replace("S5P", "S5A")), "Unknown mission 'S5A'"),
        ("x.nc", "not an object"),
    ],
)
def test_mistake_is_named_and_keeps_the_whole_list_out(server, wrong, message):
    response = server.api.post("/products", content=json.dumps([entry(irradiance(1992)), wrong]))
    assert response.status_code == 422
    assert response.json()["detail"].startswith("Entry 2")
    assert message in response.json()["detail"]
    assert server.api.get(f"/products/{irradiance(1992)}").status_code == 404


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        (b"", 422, "not JSON"),
        (b"[" * 100_000, 422, "not JSON"),
        (b"{}", 422, "not a list"),
        (json.dumps([{}] * 10_001), 422, "10,001 entries"),
        (json.dumps([{}] * 10_000), 422, "Later entries are not checked"),
        (b" " * (33 << 20), 413, "Split it"),
    ],
    ids=range(6),
)
def test_unfit_body_is_refused(server, body, status, message):
    response = server.api.post("/products", content=body)
    assert (response.status_code, message in response.json()["detail"]) == (status, True)


def test_two_names_in_one_slot_are_two_products(server):
    register(server, entry(irradiance(1993, 1)), entry(irradiance(1993, 2)))
    assert len(server.select("L1B_IR_UVN", "1993-09-26T12:00", policy="ValCover")) == 2


# Each step is (folder, sha256, size). The last column is what stands in the end.
HISTORIES = [
    ([("a", X, 1), ("a", X, 1), ("a", None, None)], (1, 0, 2), ("a", X, 1)),
    ([("a", None, 1), ("a", X, None)], (1, 1, 0), ("a", X, 1)),
    ([("a", X, 1), ("b", None, None), ("a", X, 1)], (1, 1, 1), ("b", None, None)),
    ([("a", X, 1), ("b", X, None)], (1, 1, 0), ("b", X, 1)),
    ([("a", X, 1), ("a", Y, None), ("a", X, None)], (1, 1, 1), ("a", Y, None)),
    ([("a", X, 1), ("a", Y, 2), ("b", X, 1)], (1, 1, 1), ("a", Y, 2)),
    ([("a", None, None), ("b", None, None), ("a", X, 1)], (1, 1, 1), ("b", None, None)),
    ([("a", None, None), ("a", X, 1), ("a", Y, 1)], (1, 2, 0), ("a", Y, 1)),
]


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize("case", range(len(HISTORIES)))
def test_correction_stands_and_what_was_seen_never_undoes_it(server, case, at_once):
    steps, expected, (folder, sha256, size) = HISTORIES[case]
    name = irradiance(1994, 2 * case + at_once)
    entries = [entry(name, folder, sha256=sha256, size=size) for folder, sha256, size in steps]
    answers = [register(server, *entries)] if at_once else [register(server, each) for each in entries]
    assert tuple(map(sum, zip(*map(counts, answers), strict=True))) == expected
    assert len({product["id"] for answer in answers for product in answer["products"]}) == 1
    assert counts(register(server, *reversed(entries))) == (0, 0, len(entries))
    (file,) = listed(server, name, "L1B_IR_UVN")
    assert (file["url"], file["sha256"], file["size"]) == (f"file:///{folder}/{name}", sha256, size)


def test_callers_at_once_add_each_product_once(server):
    entries = [entry(irradiance(1995, orbit).replace("IR_UVN", "RA_BD1")) for orbit in range(500)]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: register(server, *entries), range(4)))
    assert sorted(map(counts, answers)) == [(0, 0, 500)] * 3 + [(500, 0, 0)]
    assert len(server.get("/products", type="L1B_RA_BD1", limit=1000)["products"]) == 500


def stored_sample(type_, year):
    day = DAY.replace(year=year)
    if type_ == "AUX_NISE__":
        return f"NISE_SSMISF18_{day:%Y%m%d}.HDFEOS", snow(day)
    if type_ == "AUX_MET_2D":
        run = RUN.replace(year=year)
        step = f"{run + timedelta(hours=3):%Y%m%dT%H%M%S}"
        return f"S5P_NRTI_AUX_MET_2D_{step}_{step}_{run:%Y%m%dT%H%M%S}.nc", surface(run=run)
    if type_ == "CFG_FRESCO":
        return name_of(type_, f"{year}0101T000000"), configuration(year)
    return irradiance(year), soft_calibration(year)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("delivered_first", [False, True])
@pytest.mark.parametrize("type_", ["L1B_IR_UVN", "AUX_NISE__", "AUX_MET_2D", "CFG_FRESCO"])
def test_stored_product_is_listed_once_in_either_order(server, type_, delivered_first):
    name, content = stored_sample(type_, 2004 + delivered_first)
    if not delivered_first:
        register(server, entry(name))
    server.deliver(content, "step" if type_ == "AUX_MET_2D" else name)
    assert counts(register(server, entry(name))) == (0, 0, 1)
    (file,) = listed(server, name, type_)
    assert (file["name"], hashlib.sha256(server.download(file)).hexdigest()) == (name, file["sha256"])
    assert counts(register(server, entry(name, sha256=file["sha256"]))) == (0, 0, 1)
    refused = server.api.post("/products", json=[entry(name, sha256=X)])
    assert (refused.status_code, file["sha256"] in refused.json()["detail"]) == (409, True)


def test_delivery_corrects_a_registration_for_good(server):
    name, content = stored_sample("L1B_IR_UVN", 2006)
    register(server, entry(name, sha256=X))
    server.deliver(content, name)
    assert "is corrected" in register(server, entry(name, sha256=X))["warnings"][0]
    assert list(map(server.download, listed(server, name, "L1B_IR_UVN"))) == [content]


def test_nise_without_its_generation_time_is_the_issue_at_that_url(server):
    name = "NISE_SSMISF18_20070101.HDFEOS"
    first = register(server, entry(name, generated_at="2007-01-02"))
    assert register(server, entry(name))["products"] == first["products"]


def active(server, type_):
    return [product["files"][0]["url"] for product in server.select(type_, DAY, mode="OFFL")]


def change(server, action, **body):
    return server.api.post(f"/baselines/{action}", json={"reason": "A test", **body})


def test_table_is_a_candidate_and_its_correction_never_goes_live_by_itself(server):
    name = name_of("LUT_POLCOR")
    assert register(server, entry(name))["products"][0]["candidate"]
    assert active(server, "LUT_POLCOR") == []
    assert change(server, "activate", products=[name]).status_code == 201
    register(server, entry(name, "b"))
    (latest,) = register(server, entry(name, "c"))["products"]
    assert active(server, "LUT_POLCOR") == [f"file:///archive/{name}"]
    compared = server.api.get(f"/products/{name}/comparison")
    assert (compared.status_code, "is registered" in compared.json()["detail"]) == (422, True)
    assert change(server, "activate", products=[name]).status_code == 409
    assert change(server, "activate", products=[latest["id"]]).status_code == 201
    assert active(server, "LUT_POLCOR") == [f"file:///c/{name}"]


def test_activate_makes_one_baseline_and_never_undoes_a_rollback(server):
    entries = [entry(name_of("LUT_PTZ_PR")), entry(name_of("LUT_CH4RFC")), entry(irradiance(1996))]
    answer = register(server, *entries, activate=True)
    assert (len(answer["baselines"]), [p["candidate"] for p in answer["products"]]) == (1, [False] * 3)
    assert active(server, "LUT_PTZ_PR") + active(server, "LUT_CH4RFC") == [
        each["url"] for each in entries[:2]
    ]
    again = register(server, *entries, activate=True)
    assert (again["baselines"], again["warnings"]) == ([], [])
    change(server, "rollback").raise_for_status()
    assert len(register(server, *entries, activate=True)["warnings"]) == 2
    assert active(server, "LUT_PTZ_PR") == []


def test_list_that_cannot_be_activated_is_not_registered(server):
    names = [name_of("REF_XS_AAI", generated) for generated in ("20010101T000000", "20020101T000000")]
    refused = server.api.post("/products?activate=true", json=list(map(entry, names)))
    assert (refused.status_code, " and ".join(names) in refused.json()["detail"]) == (422, True)
    assert server.get("/products", type="REF_XS_AAI")["products"] == []


def test_provider_may_register_but_not_activate_and_is_audited(server):
    def post(role, **query):
        headers = {"Authorization": f"Bearer {tokens[role]}"}
        entries = [entry(irradiance(1997, orbit)) for orbit in (1, 2)]
        return server.api.post("/products", json=entries, params=query, headers=headers).status_code

    tokens = {
        role: server.api.post("/tokens", json={"name": role, "role": role}).json()["token"]
        for role in ("reader", "provider")
    }
    assert [post("reader"), post("provider", activate=True), post("provider", reason="Old")] == [
        403,
        403,
        200,
    ]
    assert post("provider", force=True, reason="Mine") == 403
    (line,) = (e for e in server.get("/audit", action="products")["entries"] if e["actor"] == "provider")
    assert (line["reason"], line["details"]["added"]) == ("Old", 2)


@pytest.mark.parametrize("mistake", [{"sha256": Y}, {"url": "file:///moved.nc"}], ids=["checksum", "url"])
def test_force_goes_back_to_what_was_corrected(server, mistake):
    right = entry(irradiance(1980, "url" in mistake), sha256=X)
    register(server, right, right | mistake)
    assert "register --force" in register(server, right)["warnings"][0]
    assert server.api.post("/products?force=true", json=[right]).status_code == 422
    forced = [register(server, right, force=True, reason="A slip") for _ in range(2)]
    assert [(counts(it), it["warnings"]) for it in forced] == [((0, 1, 0), []), ((0, 0, 1), [])]
    assert [(f["url"], f["sha256"]) for f in listed(server, right["name"], "L1B_IR_UVN")] == [
        (right["url"], X)
    ]
    assert counts(register(server, right | mistake)) == (0, 0, 1)


def test_forced_table_is_a_new_candidate_beside_its_active_self(server):
    right = entry(name_of("LUT_COREG_", "19800101T000000"), sha256=X)
    (first,) = register(server, right, activate=True)["products"]
    register(server, right | {"sha256": Y})
    answer = register(server, right, force=True, activate=True, reason="A slip")
    assert (len(answer["baselines"]), answer["products"][0]["id"] != first["id"]) == (1, True)
    assert server.select("LUT_COREG_", DAY, mode="OFFL") == answer["products"]


@pytest.mark.parametrize("mistake", [{"validity_stop": "1999-01-01"}, {"file_class": "RPRO"}])
def test_namesake_warns_and_force_replaces_only_that_of_the_same_url(server, mistake):
    right = entry(irradiance(1981, "file_class" in mistake))
    register(server, right | mistake, entry(right["name"], "other", validity_start=None))
    assert "both stand" in register(server, right)["warnings"][0]
    register(server, right, force=True, reason="A slip")
    assert [f["url"][8:13] for f in listed(server, right["name"], "L1B_IR_UVN")] == ["other", "archi"]
    assert len(server.select("L1B_IR_UVN", "1998-01-01", policy="ValCover")) == 0


def test_move_without_the_checksum_warns(server):
    register(server, entry(irradiance(1982), sha256=X))
    assert "the known one is dropped" in register(server, entry(irradiance(1982), "moved"))["warnings"][0]


@pytest.mark.parametrize(
    ("orbit", "doubtful", "message"),
    [
        (1, {"file_class": "OPER"}, "only of class OFFL"),
        (2, {"url": "htps://archive.example/x"}, "cannot fetch"),
        (3, {"url": "s3://archive/x"}, "cannot fetch"),
        (4, {"generated_at": "2999-01-01"}, "in the future"),
        (6, {"validity_start": "2117-01-01", "validity_stop": "2117-01-02"}, "from the year 2117"),
        (5, {"type": "AUX_MET_QP", "validity_stop": None}, "hides real gaps"),
    ],
)
def test_probable_mistake_is_taken_with_one_warning_for_all_alike(server, orbit, doubtful, message):
    answer = register(server, *(entry(irradiance(year, orbit)) | doubtful for year in (1983, 1984)))
    (warning,) = answer["warnings"]
    assert (answer["added"], message in warning, warning.endswith("1 more.")) == (2, True, True)
