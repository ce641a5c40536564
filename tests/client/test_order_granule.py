"""Job orders whose sensing time is open, as DLR's are."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from auxstage.client.job_order import JobOrder
from tests.client.archive import listed
from tests.serving import auxstage, invoke
from tests.threaded_server import ThreadedServer

REAL = "data/thin-layer/JobOrder.608109247_DLR-L2_CLOUD.xml"
OPEN = ["00000000_000000000000", "99999999_999999999999"]
FIRST, NEXT = "20210620T004520_20210620T005032", "20210620T005020_20210620T005532"
INTERVAL = """<List_of_Time_Intervals><Time_Interval><Start>20210620_004520500000</Start>
    <Stop>20210620_005032000000</Stop></Time_Interval></List_of_Time_Intervals>"""


def radiance(band, period, more=""):
    return f"""<Input><File_Type>L1B_RA_BD{band}</File_Type><List_of_File_Names>
      <File_Name>/in_{NEXT}_x/S5P_NRTI_L1B_RA_BD{band}_{period}_1.nc</File_Name></List_of_File_Names>{more}</Input>"""


@pytest.fixture
def order(write):
    def order(inputs="", output="out.nc", sensing=OPEN, version="02.01.04"):
        text = f"""<Ipf_Job_Order><Ipf_Conf><Processor_Name>upas-l2</Processor_Name>
          <Version>{version}</Version>
          <Sensing_Time><Start>{sensing[0]}</Start><Stop>{sensing[1]}</Stop></Sensing_Time></Ipf_Conf>
          <List_of_Ipf_Procs><Ipf_Proc><List_of_Inputs>{inputs}</List_of_Inputs><List_of_Outputs><Output>
          <File_Type>L2__O3____</File_Type><File_Name>{output}</File_Name></Output></List_of_Outputs>
          </Ipf_Proc></List_of_Ipf_Procs></Ipf_Job_Order>"""
        return write(text.encode(), "order.xml")

    return order


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"inputs": radiance(3, FIRST), "output": f"O3_{NEXT}_1.nc"}, ["0045200", "0050320"]),
        ({"inputs": radiance(3, FIRST) + radiance(4, FIRST.replace("32", "33"))}, ["0045200", "0050330"]),
        ({"inputs": radiance(3, "plain", INTERVAL)}, ["0045205", "0050320"]),
        ({"inputs": radiance(3, "plain"), "output": f"O3_{NEXT}_1.nc"}, ["0050200", "0055320"]),
        (
            {"inputs": radiance(3, FIRST), "sensing": ["20210620_004600000000", OPEN[1]]},
            ["0046000", "0050320"],
        ),
        ({"inputs": radiance(3, FIRST), "sensing": ["00000101_000000000000", ""]}, ["0045200", "0050320"]),
        ({"inputs": radiance(3, FIRST) + radiance(4, NEXT)}, ["", ""]),
        ({"inputs": radiance(3, "00000000T000000_99991231T235959")}, ["", ""]),
        ({}, ["", ""]),
    ],
    ids=[
        "name",
        "bands",
        "interval",
        "output",
        "half open",
        "other spelling",
        "two granules",
        "open",
        "none",
    ],
)
def test_granule_comes_from_the_radiances_or_the_output(order, parts, expected):
    read = JobOrder.read(order(**parts))
    query = read.query()
    assert [query["start"][9:16], query["stop"][9:16]] == expected
    assert (query["processor"], read.processor_by_output(), query["version"]) == ("upas-l2", "O3", "02.01.04")


def test_own_radiance_replaces_that_of_the_job_order(order):
    query = JobOrder.read(order(radiance(3, FIRST))).query({"l1b_ra_bd3": [Path(f"RA_{NEXT}_1.nc")]})
    assert query["start"] == "20210620_005020000000"


@pytest.mark.parametrize("version", ["", "00.00.00", "@VERSION@"])
def test_placeholder_is_no_version(order, version):
    assert JobOrder.read(order(version=version)).query()["version"] is None


def test_job_order_without_a_granule_asks_for_the_flags(order, tmp_path):
    result = auxstage("stage", "--into", "work", "--job-order", order(), "--mode", "NRTI", cwd=tmp_path)
    assert (result.returncode, "Give --start and --stop" in result.stderr) == (2, True)


def test_site_with_a_processor_of_the_shared_name_gets_that(order, tmp_path):
    def stage(mode):
        flags = "--into", tmp_path / "work", "--job-order", order(radiance(3, FIRST)), "--mode", mode
        return invoke("stage", *flags, "--json", CACHE=str(tmp_path / "cache"), DATA=str(site.data))

    (packs := tmp_path / "data/packs").mkdir(parents=True)
    (packs / "own.toml").write_text('name = "S5P"\nprocessors.upas-l2 = { modes = ["NRTI"], inputs = [] }')
    with ThreadedServer(packs.parent) as site:
        answer = json.loads(stage("NRTI").stdout)
        assert (answer["processor"], answer["staged"]["warnings"]) == ("upas-l2", [])
        assert "upas-l2 does not run in OFFL" in stage("OFFL").stderr


def test_real_job_order_of_dlr_is_filled(server, shared, tmp_path):
    real = listed(shared / REAL)
    wanted = {
        type_: [Path(path).name for path in paths] for type_, paths in real.items() if "_RA_" not in type_
    }
    # The granule starts at 23:06, and the real order lacks the run that has the step before that.
    for type_ in ("AUX_MET_2D", "AUX_MET_TP", "AUX_MET_QP"):
        wanted[type_].insert(0, f"S5P_OFFL_{type_}_20190916T150000_20190917T000000_20190916T120000.nc")
    rivals = [
        "NISE_SSMISF18_20190915.HDFEOS",
        "NISE_SSMISF18_20260115.HDFEOS",
        "S5P_OFFL_AUX_MET_2D_20200303T030000_20200303T120000_20200303T000000.nc",
        "S5P_OFFL_L1B_IR_UVN_20200303T114449_20200303T132620_12373_01_010000_20200303T151327.nc",
    ]
    files = [tmp_path / name for names in (*wanted.values(), rivals) for name in names]
    for file in files:
        file.write_text(file.name)
    server.api.post("/products", json=[{"name": f.name, "url": f.as_uri()} for f in files]).raise_for_status()

    def stage(into, *flags):
        arguments = "--into", into, "--job-order", shared / REAL, *flags
        result = auxstage("stage", *arguments, cwd=tmp_path, CACHE="cache", DATA=str(server.data))
        assert result.returncode == 0, result.stderr
        return ElementTree.parse(tmp_path / into / "JobOrder.xml"), result.stderr

    def all_but_auxiliary_files(tree):
        for entry in tree.iter("Input"):
            if entry.findtext("File_Type") in wanted:
                entry.find("List_of_File_Names").clear()
        return ElementTree.canonicalize(ElementTree.tostring(tree.getroot()), strip_text=True)

    ours, warnings = stage("whole")
    staged = listed(tmp_path / "whole/JobOrder.xml")
    assert {type_: [Path(path).read_text() for path in staged[type_]] for type_ in wanted} == wanted
    assert all_but_auxiliary_files(ours) == all_but_auxiliary_files(ElementTree.parse(shared / REAL))
    assert "DLR-L2_CLOUD.xml" not in warnings

    part, warnings = stage(
        "part", "--start", "20190917T001000", "--stop", "20190917T002000", "--version", "1.1.8"
    )
    assert [end.text for end in part.find(".//Sensing_Time")] == [
        "20190917_001000000000",
        "20190917_002000000000",
    ]
    assert "is for version 01.01.07, but now lists inputs of 01.01.08" in warnings
