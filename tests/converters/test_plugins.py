"""The plug-in of the manual, as an installed distribution."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from tests.serving import Server, auxstage

SECTION = (
    (Path(__file__).parents[2] / "docs/python.md").read_text().split("\n## Plug-ins")[1].split("\n## ")[0]
)
PROJECT, MODULE, PACK = re.findall(r"```\w+\n(.*?)```", SECTION, re.DOTALL)
FLUX = b"#FLUX\n2024-03-01 152.3\n2024-03-02 149.0\n"


@pytest.fixture
def site(tmp_path, monkeypatch):
    folder, project = tmp_path / "site", tomllib.loads(PROJECT)["project"]
    (info := folder / "auxstage_flux-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n".format(**project)
    )
    ((group, points),) = project["entry-points"].items()
    (info / "entry_points.txt").write_text(
        f"[{group}]\n" + "".join(f"{n} = {v}\n" for n, v in points.items())
    )
    (folder / "auxstage_flux.py").write_text(MODULE)
    (tmp_path / "data/packs").mkdir(parents=True)
    (tmp_path / "data/packs/sun.toml").write_text(PACK)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    return folder


@pytest.mark.slow
def test_a_plugin_converts_and_refuses_in_the_service(site, tmp_path):
    with Server(tmp_path / "data") as server:
        server.deliver(FLUX, "flux.txt")
        (product,) = server.select("AUX_FLUX", "2024-03-02T12:00", mission="SUN")
        assert product["name"] == "SUN_OPER_AUX_FLUX_20240301T000000_20240303T000000_20240303T000000.csv"
        assert server.download(product["files"][0]) == b"2024-03-01,152.3\n2024-03-02,149.0\n"
        refused = server.post(FLUX + b"soon\n", "bad.txt", wait=True)
        assert (refused.status_code, "bad.txt: is no list of days" in refused.text) == (422, True)
        assert "format is flux" in server.post(b"other\n", "x", type="AUX_FLUX", wait=True).text
        server.deliver(b"a = 1\n", "other.cfg", type="CFG_NO2")


def test_missions_check_tells_of_a_plugin_that_is_broken(site, tmp_path):
    (site / "auxstage_flux.py").write_text("import lost_library")
    (mistake,) = json.loads(auxstage("missions", "check", tmp_path / "data/packs", "--json").stdout)[
        "mistakes"
    ]
    assert (mistake["key"], "lost_library" in mistake["message"]) == ("types.AUX_FLUX.format", True)
