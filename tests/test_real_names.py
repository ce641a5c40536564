"""The names that real Sentinel-5P operations use mean the same wherever they are given."""

import hashlib
import json
from datetime import timedelta

import netCDF4
import pytest

from auxstage.converters.names import read_name
from auxstage.missions.packs import load_missions
from tests.inputs import (
    DAY,
    amsr2_snow,
    archive,
    bulletin_b,
    bulletin_c,
    configuration,
    model_output,
    name_of,
    snow,
    soft_calibration,
    table,
)
from tests.serving import invoke

OTHER_OPEN = "00000101T000000_99991231T235959"
ALL_TIME = "00000101T000000", "99999999T999999"
FACTS = "file_class", "type", "validity_start", "validity_stop", "generated_at"


def register(server, *names):
    response = server.api.post(
        "/products", json=[{"name": name, "url": f"file:///a/{name}"} for name in names]
    )
    assert response.status_code == 200, response.text
    return response.json()["products"]


def facts(product):
    return [product[key] for key in FACTS]


def facts_by_position(name):
    """Read a name by the columns of the specification."""

    def iso(t):
        return None if t[0] in "09" else f"{t[:4]}-{t[4:6]}-{t[6:11]}:{t[11:13]}:{t[13:15]}Z"

    return [name[4:8], name[9:19], *map(iso, (name[20:35], name[36:51], name.partition(".")[0][-15:]))]


def test_every_real_name_registers(server, shared):
    folder = shared / "data/selection"
    names = set((folder / "s5p-other-names.txt").read_text().split())
    for made in json.loads((folder / "s5p-inputs-by-processor.json").read_text()):
        names |= {made["product"], *made["inputs"]}
    names = sorted(name for name in names if name.startswith(("S5P_", "NISE_")))
    for name, product in zip(names, register(server, *names), strict=True):
        assert product["name"] == name
        if name.startswith("S5P_"):
            assert facts(product) == facts_by_position(name)
        else:
            assert facts(product)[:2] == ["OPER", "AUX_NISE__"]
            assert product["validity_start"][:10].replace("-", "") == name[-15:-7]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            name_of("AUX_SF_UVN", validity=OTHER_OPEN),
            lambda: table("AUX_SF_UVN", attributes={":validity_stop": "9999-12-31T23:59:59Z"}),
        ),
        (
            "S5P_PAL__L2__NO2____20220101T031206_20220101T045336_16681_01_020301_20221112T015828.nc",
            soft_calibration,
        ),
        (name_of("CFG_MPC_L2").replace(".cfg", ".xml"), lambda: b'<?xml version="1.0"?>\n<settings/>\n'),
        (
            name_of("LUT_CH4RFC").replace(".nc", ".zip"),
            lambda: archive([("a.json", b"{}"), ("b", b"\0")], "zip"),
        ),
    ],
    ids=["open", "class", "xml", "zip"],
)
def test_file_is_checked_stored_and_kept_under_its_name(server, write, name, content):
    content = content()
    checked = json.loads(invoke("check", write(content, name), "--json").stdout)
    [product] = server.deliver(content, name)["products"]
    assert facts(checked) == facts(product) == facts_by_position(name)
    assert [(file["name"], server.download(file)) for file in product["files"]] == [(name, content)]


def test_zip_of_a_table_must_be_whole(server):
    content = bytearray(archive([("forest", bytes(range(256)))], "zip"))
    content[100] ^= 1
    response = server.post(bytes(content), name_of("LUT_CH4RFC", "20210101T000000"), wait=True)
    assert (response.status_code, "truncated or damaged" in response.text) == (422, True)


def test_file_without_an_extension_is_delivered(server):
    name, content = model_output("AUX_CTMANA")
    [product] = server.deliver(content, name.removesuffix(".nc"))["products"]
    assert facts(product) == facts_by_position(name)
    [day] = register(server, "NISE_AMSR2_20250610")
    assert facts(day)[1:4] == ["AUX_NISE__", "2025-06-10T00:00:00Z", "2025-06-11T00:00:00Z"]


def test_plain_name_keeps_a_class_with_an_underscore(server):
    [product] = server.deliver(configuration(77), "S5P_PAL__CFG_NO2____mine.cfg")["products"]
    assert facts(product)[:2] == ["PAL_", "CFG_NO2___"]


def test_name_of_sentinel_3_is_not_taken_for_one_with_such_a_class():
    times = "20190101T000000_20190111T000000_20190104T065024"
    assert read_name(f"S3A_AX___FRO_AX_{times}___________________EUM_O_AL_001.SEN3") is None
    assert read_name(f"S5P_T____AUX_O3PPWL_{times}.nc").file_class == "T___"


@pytest.mark.parametrize(
    ("type_", "make"),
    [("AUX_O3PPWL", soft_calibration), ("CFG_FRESCO", configuration)],
    ids=["dynamic", "table"],
)
def test_both_spellings_of_open_validity_are_one_slot(server, type_, make):
    usual, other = name_of(type_), name_of(type_, validity=OTHER_OPEN)
    first, correction = make(1), make(2)
    server.deliver(first, usual)
    assert server.deliver(first, other)["state"] == "duplicate"
    server.deliver(correction, other)
    [product] = server.get("/products", type=type_, start=ALL_TIME[0], stop=ALL_TIME[1])["products"]
    assert (product["name"], server.download(product["files"][0])) == (other, correction)


@pytest.mark.parametrize(
    ("start", "stop"),
    [("00000101T000000", "99991231T235959"), ("0000-01-01", "9999-12-31T23:59:59+00:00"), ALL_TIME],
)
def test_open_end_may_be_given_as_a_time(server, start, stop):
    ends = {"type": "AUX_BGO3", "validity_start": start, "validity_stop": stop, "generated_at": "2020-01-01"}
    [delivered] = server.deliver(soft_calibration(history=start + stop), "plain.nc", **ends)["products"]
    entry = {"name": "plain.nc", "url": "file:///plain.nc", **ends}
    [registered] = server.api.post("/products", json=[entry]).json()["products"]
    assert facts(delivered)[2:4] == facts(registered)[2:4] == [None, None]
    assert len(server.select("AUX_BGO3", start, stop)) == 1


def test_granule_cannot_be_open(server):
    query = {"processor": "CO", "mode": "OFFL", "start": ALL_TIME[0], "stop": ALL_TIME[1]}
    response = server.api.get("/resolve", params=query)
    assert (response.status_code, "is an open end" in response.text) == (422, True)


def test_later_bulletin_wins_however_it_comes(server):
    [registered] = register(server, "bulletinc-067.txt")
    assert facts(registered) == ["OPER", "AUX_IERS_C", "2024-01-01T00:00:00Z", None, "2024-01-01T00:00:00Z"]
    server.deliver(bulletin_c(66), "bulletinc-066.txt")
    assert server.select("AUX_IERS_C", "2024-03-01") == [registered]
    [stored] = server.deliver(bulletin_c(67), "bulletinc-067.txt")["products"]
    current = server.select("AUX_IERS_C", "2024-03-01", policy="ValCover")
    assert [product["name"] for product in current] == ["bulletinc-066.txt", "bulletinc-067.txt"]
    assert (facts(stored), server.download(current[1]["files"][0])) == (facts(registered), bulletin_c(67))

    server.deliver(bulletin_b(), "bulletinb-432.txt")
    register(server, "bulletinb-431.txt")
    assert [product["name"] for product in server.select("AUX_IERS_B", "2023-12-15")] == ["bulletinb-432.txt"]


def test_nise_from_amsr2_converts_as_that_from_ssmis_does(write, tmp_path):
    def converted(sensor, content):
        source = write(content, f"NISE_{sensor}_20171128.HDFEOS")
        result = invoke("convert", source, "--out", tmp_path / sensor, "--grid", "O8")
        with netCDF4.Dataset(result.stdout.strip()) as dataset:
            return result.stderr, dataset["extent"][:].tolist()

    assert converted("AMSR2", amsr2_snow()) == converted("SSMISF18", snow())


@pytest.mark.slow
@pytest.mark.parametrize(("later", "winner"), [(0, "SSMISF18"), (1, "AMSR2")])
def test_day_from_both_sensors_does_not_depend_on_the_order(open_service, later, winner):
    files = {
        "SSMISF18": snow(produced=DAY, seed=1),
        "AMSR2": amsr2_snow(produced=DAY + timedelta(hours=later), seed=2),
    }
    copies = set()
    for sensors in (list(files), list(reversed(files))):
        service = open_service(sensors[0], regrid="AUX_NISE__=O8")
        for sensor in sensors:
            assert not service.deliver(files[sensor], "download").warnings
        days = service.products("OPER", type="AUX_NISE__")
        newest = max(days, key=lambda product: product.recency)
        assert (len(days), newest.name) == (2, f"NISE_{winner}_20171128.HDFEOS")
        assert newest.checksums == (hashlib.sha256(files[winner]).hexdigest(),)
        copy = max(service.products("OPER", type="AUX_NISERG"), key=lambda product: product.recency)
        with netCDF4.Dataset(service.path(copy.files[0])) as dataset:
            copies.add(dataset["extent"][:].tobytes())
    assert len(copies) == 1


def test_site_that_declared_one_of_these_types_itself_keeps_its_own(write):
    pack = write(b'name = "S5P"\n[types.L2__HCHO__]\nformat = "any"\n[types.CFG_MPC_L2]\n', "site.toml")
    types = load_missions(pack.parent).named("S5P").types
    assert (types["L2__HCHO__"].format, types["CFG_MPC_L2"].format) == ("any", "netcdf")
