"""Expected values are read from the files' names, and by eye from the Earth Explorer headers."""

import json
import random
from datetime import datetime

import pytest

from auxstage.converters import admission
from auxstage.converters.admission.terms import AdmissionOptions
from auxstage.deployment.declared_types import declared_types
from tests import reference
from tests.converters.admitting import zipped
from tests.serving import auxstage
from tests.threaded_server import ThreadedServer

FACTS = ("mission", "type", "validity_start", "validity_stop", "generated_at")
PRECISE = "DOR_VOR_AXVF-P20080331_075200_20080301_215527_20080303_002327"
ASAR = """
name = "ASAR"
modes = ["OFFL"]

[types.ASA_XCA_AX]
format = "envisat"
data_sets = ["Asar auxiliary data"]

[processors.CALIBRATE]
inputs = ["FOR ASA_XCA_AX SELECT LatestValCover(0, 0) OR LatestValIntersect(0, 0)"]
"""


def times_in(name):
    """Start, stop and generation."""
    return [f"{datetime.fromisoformat(name[at : at + 15]).isoformat()}Z" for at in (30, 46, 14)]


def checked(path):
    result = auxstage("check", path, "--json")
    assert result.returncode == 0, result.stderr
    return [json.loads(result.stdout)[fact] for fact in FACTS]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("path", "mission"),
    [
        (PRECISE, "MIPAS"),
        (f"packed/{PRECISE}.zip", "MIPAS"),
        ("DOR_POR_AXVF-P20080404_014700_20080401_215527_20080403_002327", "MIPAS"),
        ("packed/ASA_XCA_AXVIEC20070517_153558_20070204_165113_20071231_000000.gz", None),
        ("xca-series/ASA_XCA_AXVIEC20090311_104501_20080801_000000_20091231_235959.txt", None),
    ],
)
def test_check_describes_an_envisat_file(shared, path, mission):
    name = path.rpartition("/")[2]
    assert checked(shared / "data/envisat" / path) == [mission, name[:10], *times_in(name)]


@pytest.mark.parametrize(
    ("pattern", "words"),
    [("crlf-damaged/*", ["text-mode"]), ("ER1_*", ["as ER1_XCA_AX", "itself ASA_XCA_AX"])],
)
def test_check_refuses_the_damaged_and_the_misnamed(shared, pattern, words):
    result = auxstage("check", *(shared / "data/envisat").glob(pattern))
    assert (result.returncode, [word for word in words if word not in result.stderr]) == (1, [])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("pattern", "facts"),
    [
        ("CRT*", [None, "INT_SATCFG", None, None, "2020-11-30T12:00:00Z"]),
        (
            "S1A*",
            [None, "MPL_ORBPRE", "2017-12-08T20:03:09Z", "2017-12-15T20:03:09Z", "2017-12-08T20:02:13Z"],
        ),
        ("S5P_OPER*", ["S5P", "MPL_ORBSCT", "2017-10-13T10:49:28Z", None, "2018-04-12T11:11:54Z"]),
        ("S5P_TEST*", [None, "INT_ATTDEF", None, None, "2015-03-25T12:00:00Z"]),
    ],
)
def test_check_describes_an_earth_explorer_file(shared, pattern, facts):
    assert checked(*(shared / "data/earth-explorer").glob(pattern)) == facts


@pytest.fixture(scope="module")
def series(shared):
    paths = sorted((shared / "data/envisat/xca-series").iterdir())
    assert len(paths) == 52
    return {path.name.removesuffix(".txt"): path for path in paths}


def test_each_of_the_series_is_described_with_no_pack(series, tmp_path_factory):
    terms = AdmissionOptions(types=declared_types(), takes_unknown_types=True)
    for name, path in series.items():
        (bundle,) = admission.check(path, tmp_path_factory.mktemp("check"), terms).bundles
        held = [f"{getattr(bundle.claims, fact):%Y-%m-%dT%H:%M:%SZ}" for fact in FACTS[2:]]
        assert [bundle.name, bundle.claims.type, *held] == [name, "ASA_XCA_AX", *times_in(name)]


@pytest.mark.slow
def test_a_pack_in_toml_serves_the_series_as_brute_force_does(series, tmp_path):
    (tmp_path / "data/packs").mkdir(parents=True)
    (tmp_path / "data/packs/asar.toml").write_text(ASAR)
    items = [
        reference.Item(name, "ASA_XCA_AX", "OPER", *map(reference.at, times_in(name))) for name in series
    ]
    rng = random.Random(52)
    edges = sorted({end + shift for it in items for end in (it.s, it.e) for shift in (-reference.HOUR, 0, 1)})
    queries = [
        reference.Query(start, start + length) for start in edges for length in (0, 2 * reference.HOUR)
    ]
    with ThreadedServer(tmp_path / "data") as server:
        paths = rng.sample(list(series.values()), 52)
        for path in paths[:4]:
            server.deliver(path.read_bytes(), path.name)
        server.deliver(zipped(**{path.name: path.read_bytes() for path in paths[2:]}), "rest.zip")
        assert len(server.get("/products", mission="ASAR")["products"]) == 52

        for policy in reference.POLICIES:
            for query in rng.sample(queries, 12):
                found = server.select("ASA_XCA_AX", *map(reference.iso, query[:2]), policy, mission="ASAR")
                assert [it["name"] for it in found] == [
                    it.name for it in reference.select(policy, items, query)
                ]

        granules = [{"start": reference.iso(it.start), "stop": reference.iso(it.stop)} for it in queries]
        asked = {"mission": "ASAR", "processor": "CALIBRATE", "mode": "OFFL", "granules": granules}
        answers = server.api.post("/resolve", json=asked).json()["resolutions"]
        for query, answer in zip(queries, answers, strict=True):
            first, second = (
                reference.select(p, items, query) for p in ("LatestValCover", "LatestValIntersect")
            )
            assert answer["status"] == ("ready" if first else "degraded" if second else "blocked")
            assert [it["name"] for it in answer["inputs"][0]["products"]] == [
                it.name for it in first or second
            ]
        assert {answer["status"] for answer in answers} == {"ready", "degraded", "blocked"}
        (file,) = server.select("ASA_XCA_AX", "2008-09-01", mission="ASAR")[0]["files"]
        assert server.download(file) == series[file["name"]].read_bytes()
