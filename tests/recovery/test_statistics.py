import pytest

from tests.console.clients import signed_in
from tests.inputs import name_of, soft_calibration
from tests.test_compatibility import RELEASES, unpack
from tests.threaded_server import ThreadedServer

NAME = name_of("AUX_O3PPWL")


def statistics(deployment):
    with ThreadedServer(deployment.data, **deployment.settings) as server:
        return server.get(f"/products/{NAME}")["files"][0]["statistics"]


@pytest.mark.slow
def test_statistics_survive_a_backup_and_a_rebuild(new_deployment, tmp_path):
    first, restored = new_deployment("first"), new_deployment("restored")
    with ThreadedServer(first.data, **first.settings) as server:
        server.deliver(soft_calibration(), NAME)
    kept = statistics(first)
    assert [row["variable"] for row in kept] == ["orbit", "pwl_absrad_fit", "pwl_rad", "wvl"]
    first.run("backup", tmp_path / "backups")
    restored.run("restore", tmp_path / "backups")
    first.lose_catalog()
    first.run("rebuild")
    assert statistics(restored) == statistics(first) == kept


def test_page_of_a_forecast_of_the_first_release_says_that_it_has_none(tmp_path):
    with ThreadedServer(unpack(RELEASES[0], tmp_path), MET_LEVELS="1", RETENTION_EVERY="0") as server:
        product = server.get("/products", type="AUX_MET_2D")["products"][0]
        assert server.get(f"/products/{product['id']}") == product
        page = signed_in(server).get(f"/products/{product['id']}").text
    assert "It was stored before statistics were kept." in page
