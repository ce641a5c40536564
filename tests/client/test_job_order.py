import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from auxstage.client import UsageError
from tests.client.archive import given, listed, resolution


def entry(type_, more=""):
    return f"""<Input><File_Type>{type_}</File_Type><File_Name_Type>PHYSICAL</File_Name_Type>
      <List_of_File_Names count="1"><File_Name>/old/{type_}</File_Name></List_of_File_Names>{more}</Input>"""


INTERVALS = """<List_of_Time_Intervals count="1"><Time_Interval><Start>0</Start><Stop>0</Stop>
    <File_Name>/old/again</File_Name></Time_Interval></List_of_Time_Intervals>"""
TEMPLATE = f"""<?xml version="1.0" encoding="UTF-8"?>
<!-- Geprüft -->
<Ipf_Job_Order>
  <Ipf_Conf>
    <Processor_Name>CO____</Processor_Name>
    <Sensing_Time><Start/><Stop/></Sensing_Time>
    <Dynamic_Processing_Parameters>
      <Processing_Parameter><Name>Site</Name><Value>Köln &amp; Bonn</Value></Processing_Parameter>
    </Dynamic_Processing_Parameters>
  </Ipf_Conf>
  <List_of_Ipf_Procs count="1"><Ipf_Proc>
    <Task_Name>TROPNLL2DP</Task_Name>
    <List_of_Inputs count="5">
      {entry("AUX_MET_TP", INTERVALS)}
      <!-- the radiance -->
      {entry("L1B_RA_BD7")}{entry("AUX_NISE__")}{entry("AUX_CTMANA")}{entry("AUX_MET_TP")}
    </List_of_Inputs>
    <List_of_Outputs count="1"><Output><File_Type>L2__CO____</File_Type>
      <File_Name_Type>DIRECTORY</File_Name_Type><File_Name>/out</File_Name></Output></List_of_Outputs>
  </Ipf_Proc></List_of_Ipf_Procs>
</Ipf_Job_Order>
"""
PREFIXED = re.sub(r"<(/?)(?=\w)", r"<\1jo:", TEMPLATE).replace("Order>", 'Order xmlns:jo="urn:jo">', 1)
FORMS = {
    "plain": TEMPLATE.encode(),
    "windows": TEMPLATE.replace("\n", "\r\n").encode("utf-8-sig"),
    "latin-1": TEMPLATE.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "latin-1, declared wrongly": TEMPLATE.encode("latin-1"),
    "utf-16": TEMPLATE.replace("UTF-8", "UTF-16").encode("utf-16"),
    "namespace": TEMPLATE.replace("Order>", 'Order xmlns="urn:jo">', 1).encode(),
    "prefix": PREFIXED.encode(),
}


@pytest.fixture
def degraded(archive):
    return resolution(
        given("AUX_MET_TP", archive.offer(b"1", "tp1"), archive.offer(b"2", "tp2")),
        given("AUX_NISE__"),
        given(
            "AUX_CTMFCT",
            archive.offer(b"3", "ctm"),
            types=["AUX_CTMFCT", "AUX_CTMANA"],
        ),
        status="degraded",
    )


@pytest.mark.parametrize("form", FORMS)
def test_filling_replaces_what_is_resolved_and_keeps_the_rest(stage, degraded, write, tmp_path, form):
    staged = stage(degraded, job_order=write(FORMS[form]))
    aux = tmp_path / "work/aux"
    assert list(listed(staged.job_order).items()) == [
        ("AUX_MET_TP", [f"{aux}/tp1", f"{aux}/tp2"]),
        ("L1B_RA_BD7", ["/old/L1B_RA_BD7"]),
        ("AUX_CTMFCT", [f"{aux}/ctm"]),
    ]
    text, root = staged.job_order.read_text("utf-8"), ElementTree.parse(staged.job_order).getroot()
    assert re.findall("<!--(.*?)-->", text) == [" Geprüft ", " the radiance "]
    assert text.count("/old/") == 1
    assert [value.text for value in root.iterfind(".//{*}Value")] == ["Köln & Bonn", "OFFL"]
    assert [end.text for end in root.find(".//{*}Sensing_Time")] == [
        "20190916_230601000000",
        "20190917_004730250000",
    ]
    assert [part.text for part in root.find(".//{*}Time_Interval")] == [
        "20190916_000000000000",
        "99999999_999999999999",
        f"{aux}/tp1",
    ]
    assert [part.text for part in root.find(".//{*}Output")] == ["L2__CO____", "DIRECTORY", "/out"]
    assert all(int(listing.get("count")) == len(listing) for listing in root.iterfind(".//*[@count]"))
    assert len({element.tag.rpartition("}")[0] for element in root.iter()}) == 1
    assert staged.warnings == ()
    assert stage(degraded, job_order=staged.job_order).job_order.read_text("utf-8") == text


def test_file_with_two_validities_is_named_once_and_has_two_intervals(archive, stage, write):
    def valid(file, first, last):
        return file | {"validity_start": f"2019-09-16T{first}:00Z", "validity_stop": f"2019-09-16T{last}:00Z"}

    older, younger = archive.offer(b"1", "older"), archive.offer(b"2", "younger")
    files = valid(older, "03", "06"), valid(older, "15", "18"), valid(younger, "09", "12")
    order = stage(resolution(given("AUX_MET_TP", *files)), job_order=write(FORMS["plain"])).job_order
    assert [path.rpartition("/")[2] for path in listed(order)["AUX_MET_TP"]] == ["older", "younger"]
    intervals = ElementTree.parse(order).getroot().iterfind(".//Time_Interval")
    assert [interval.findtext("Start")[9:11] for interval in intervals] == ["03", "15", "09"]


def test_each_task_gets_its_inputs_under_the_products_type(archive, stage, write):
    inputs = (
        given("AUX_CTMFCT", archive.offer(b"1", "1"), of_type="AUX_CTMANA", tasks=["second"]),
        given("REF_DEM___", archive.offer(b"2", "2")),
    )
    own = {"inputs": {"L1B": write(b"", "a&b")}, "outputs": {"L2": "/out/l2.nc"}}
    order = stage(resolution(*inputs, tasks=("first", "second")), **own).job_order
    assert list(listed(order, 0)) == ["REF_DEM___", "L1B"]
    assert list(listed(order, 1)) == ["AUX_CTMANA", "REF_DEM___", "L1B"]
    outputs = ElementTree.parse(order).iterfind(".//List_of_Outputs")
    assert [each.findtext("Output/File_Name") for each in outputs] == [None, "/out/l2.nc"]
    with pytest.raises(UsageError, match="no task second to take AUX_CTMFCT"):
        stage(resolution(*inputs), job_order=write(FORMS["plain"]))


def test_job_order_of_another_granule_or_processor_warns(stage, degraded, write):
    other = TEMPLATE.replace("<Start/>", "<Start>20200101_000000000000</Start>").replace(">CO____", ">NO2___")
    start, processor = stage(degraded, job_order=write(other.encode())).warnings
    assert "20200101_000000000000 is now 20190916_230601000000" in start
    assert "is for NO2___" in processor


def test_own_input_may_not_silently_overrule_the_resolution(stage, degraded):
    with pytest.raises(UsageError, match="gives AUX_MET_TP already"):
        stage(degraded, inputs={"AUX_MET_TP": "/mine"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEMPLATE[:-30], r"is not XML \(.*line \d+"),
        ("<Ipf_Task_Table/>", "has no Ipf_Conf"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "has a DOCTYPE"),
    ],
    ids=["cut", "other", "entity"],
)
def test_wrong_job_order_is_named_before_any_download(archive, stage, degraded, write, text, message):
    with pytest.raises(UsageError, match=f"order.xml: {message}"):
        stage(degraded, job_order=write(text.encode(), "order.xml"))
    assert not archive.requests


def with_mode(mode):
    return TEMPLATE.replace(">Site<", ">Processing_Mode<").replace("Köln &amp; Bonn", mode).encode()


@pytest.mark.parametrize(
    ("mode", "parameters", "written", "warnings"),
    [("ALWAYS", {}, "FAST24", 0), ("ALWAYS", {"Processing_Mode": "NRT"}, "NRT", 0), ("OFFL", {}, "OFFL", 1)],
)
def test_mode_of_a_job_order_never_changes_in_silence(
    stage, degraded, write, mode, parameters, written, warnings
):
    staged = stage(replace(degraded, mode=mode), job_order=write(with_mode("FAST24")), parameters=parameters)
    assert ElementTree.parse(staged.job_order).findtext(".//Value") == written
    assert ["FAST24 is now" in warning for warning in staged.warnings] == [True] * warnings


def test_name_that_is_nearly_one_of_the_job_order_warns(stage, degraded, write):
    own = write(b"", "own")
    staged = stage(
        degraded,
        job_order=write(FORMS["plain"]),
        inputs={"L1B_RA_DB7": own, "ORBIT": own},
        outputs={"L2_CO": own},
        parameters={"site": "Ulm", "Threads": 9},
    )
    assert [warning.rpartition(" ")[2] for warning in staged.warnings] == [
        "L1B_RA_BD7?",
        "L2__CO____?",
        "Site?",
    ]
