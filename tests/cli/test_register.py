import json
import subprocess

import pytest

from tests.inputs import name_of
from tests.serving import AUXSTAGE, invoke


@pytest.mark.slow
def test_long_list_goes_in_several_calls_and_a_fault_is_counted_in_the_file(server, write):
    name = "S5P_OFFL_L1B_RA_BD3_20200101T000000_20200101T010000_{:05}_02_020000_20200101T020000.nc"
    entries = [{"name": name.format(orbit), "url": f"file:///{orbit}"} for orbit in range(10_002)]
    faulty = write(json.dumps([*entries, {"name": "x"}]).encode(), "list.json")
    refused = invoke("register", faulty, "--data", server.data)
    assert refused.returncode == 1
    assert "Entry 10003 ('x')" in refused.stderr
    assert "Only the first 10,000" in refused.stderr
    done = invoke("register", write(json.dumps(entries).encode("utf-16"), "list.json"), "--data", server.data)
    assert (done.returncode, done.stdout) == (0, "2 added, 0 corrected, 10,000 known already.\n")


def test_table_from_standard_input_is_activated(server):
    command = [AUXSTAGE, "register", "-", "--activate", "--reason", "Agreed", "--json", "--data", server.data]
    listed = json.dumps([{"name": name_of("REF_SOLAR_"), "url": "file:///solar.nc"}])
    answer = json.loads(subprocess.run(command, input=listed, capture_output=True, text=True).stdout)
    baseline = server.get(f"/baselines/{answer['baselines'][0]}")
    assert (baseline["reason"], baseline["products"]["OFFL"]) == ("Agreed", answer["products"])


@pytest.mark.parametrize(("content", "message"), [(b"[{]", "line 1 column 3"), (b"{}", "not a JSON list")])
def test_unreadable_list_is_rejected(server, write, content, message):
    result = invoke("register", write(content, "list.json"), "--data", server.data)
    assert (result.returncode, message in result.stderr) == (1, True)
