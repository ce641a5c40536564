import json
import signal
import subprocess
from datetime import timedelta
from pathlib import Path

import httpx
import pytest

from auxstage.converters.samples import NetCdf, writing
from auxstage.missions.packs import load_missions
from tests.downloads import model_levels, single_levels
from tests.forecast_files import Q, T, changed, geopotential, profile, surface
from tests.inputs import DAY, archive, configuration, model_output, name_of, snow, soft_calibration, table
from tests.serving import AUXSTAGE

TASK_TABLE = """<Ipf_Task_Table><Processor_Name>OL1</Processor_Name><Version>06.13</Version>
<Task><Name>OL1</Name><Input><Mode>NRT</Mode><Mandatory>Yes</Mandatory><List_of_Alternatives><Alternative>
<Order>1</Order><Origin>DB</Origin><Retrieval_Mode>LatestValCover</Retrieval_Mode><T0>0</T0><T1>0</T1>
<File_Type>AX___FRO_AX</File_Type></Alternative></List_of_Alternatives></Input></Task></Ipf_Task_Table>"""


def profiles(*steps):
    # The demo takes a profile to be complete with these levels.
    return b"".join(profile(step, (60, 105, 137), parameter) for step in steps for parameter in (T, Q))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The files that the pages assume their reader has, by name."""
    steps = (3, 6, 9, 12)
    tm5_name, tm5 = model_output("AUX_CTMFCT")
    # Like the demo's own table, but for some values.
    layout = load_missions().named("S5P").types["LUT_NO2AMF"].layout
    revised = NetCdf(name_of("LUT_NO2AMF", "20240501T000000"), "LUT_NO2AMF", layout, (), revision=2)
    kept_elsewhere = [{"name": name_of("LUT_O3PPOL"), "url": "https://archive.example/table.nc"}]
    return {
        "profiles.grib": profiles(*steps),
        "surface.grib": b"".join(map(surface, steps)),
        "model_levels.grib": b"".join(model_levels(step=step) for step in steps),
        "single_levels.grib": b"".join(single_levels(step=step) for step in steps),
        "stations.csv": b"station,time,latitude,longitude\nDe Bilt,2017-11-28T16:30,52.1,5.18\n",
        "orography.grib": geopotential(),
        "pressure_levels.grib": changed(profile(), typeOfLevel="isobaricInhPa", level=500),
        "G1D11281200112815001": surface(3),
        "G2D11281200112815001": profiles(3),
        "NISE_SSMISF18_20171128.HDFEOS": snow(),
        tm5_name: tm5,
        revised.name: writing.write(revised, tmp_path_factory.mktemp("table")).read_bytes(),
        name_of("CFG_NO2___", "20240501T000000"): configuration(2),
        name_of("CFG_AER_AI", "20240601T000000"): configuration(3),
        "new_lut.nc": table("LUT_NO2AMF", seed=2),
        "my.cfg": configuration(),
        "keydata.tar": archive([("key.dat", b"1.0")]),
        "keydata_v8.41.tar": archive([("key.dat", b"8.41")]),
        "band4.nc": b"",
        "orbits.csv": b"start,stop\n2017-11-28T15:00,2017-11-28T15:05\n",
        "tables.json": json.dumps(kept_elsewhere).encode(),
        "TaskTable_S3A_OL1_06_13.xml": TASK_TABLE.encode(),
    }


@pytest.fixture(scope="module")
def demo(tmp_path_factory, request):
    """Run `auxstage demo`, add data for the pages' day of 28 November 2017, and give what it printed."""
    command = [AUXSTAGE, "demo", "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path_factory.mktemp("demo")) as process:
        try:
            # These are made while the demo fills.
            files = request.getfixturevalue("files")
            day = {name: files[name] for name in ("profiles.grib", "surface.grib")}
            day["tm5.tar"] = archive(model_output("AUX_CTMFCT", DAY + timedelta(n)) for n in (0, 1))
            irradiance = name_of("L1B_IR_UVN", file_class="OFFL", validity="20171128T120000_20171128T134000")
            # Any sound NetCDF file passes as one.
            day[irradiance] = soft_calibration()
            shown = json.loads(process.stdout.readline())
            headers = {"Authorization": f"Bearer {Path(shown['token_file']).read_text().strip()}"}
            with httpx.Client(base_url=shown["url"], headers=headers, trust_env=False, timeout=120) as api:
                for name, content in day.items():
                    query = {"filename": name, "wait": True}
                    api.post("/api/v1/deliveries", params=query, content=content).raise_for_status()
                shown["openapi"] = api.get("/openapi.json").json()
            yield shown
        finally:
            process.send_signal(signal.SIGINT)
