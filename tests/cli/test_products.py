import json

from tests.inputs import configuration, name_of
from tests.serving import invoke


def test_products_are_listed_by_type_and_state_and_candidates_stand_out(server):
    active, waiting, bad = (name_of("CFG_NO2___", f"202{year}0101T000000") for year in range(3))
    server.deliver(configuration(1), active, activate=True)
    server.deliver(configuration(2), waiting)
    server.deliver(configuration(3), bad)
    server.deliver(configuration(4), name_of("CFG_FRESCO"), activate=True)
    server.api.post(f"/products/{bad}/withdraw", json={"reason": "Bad"}).raise_for_status()

    def run(*flags):
        return invoke("products", *flags, "--data", server.data)

    rows = [line.split()[:2] for line in run("--type", "cfg_no2", "--state", "all").stdout.splitlines()[1:]]
    assert sorted(rows) == [[active, "available"], [waiting, "candidate"], [bad, "withdrawn"]]
    assert [it["name"] for it in json.loads(run("--candidates", "--json").stdout)["products"]] == [waiting]
    assert "no such product" in run("--type", "LUT_NO2AMF").stderr
