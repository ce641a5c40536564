"""prosEO's own test cases, through the real catalog."""

import json

import pytest

from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.both_backends

CASES = 137


def test_every_case_of_proseo_gets_the_answer_that_proseo_gives(shared, tmp_path, backend):
    cases = json.loads((shared / "data/selection/proseo-cases.json").read_text())
    assert len(cases) == CASES
    # Cases that have the same products share a mission.
    missions = {json.dumps([case["type"], case["items"]]): None for case in cases}
    missions = {held: f"PROSEO{number}" for number, held in enumerate(missions)}
    (packs := tmp_path / "data" / "packs").mkdir(parents=True)
    for name in missions.values():
        (packs / f"{name}.toml").write_text(
            f'name = "{name}"\nmodes = ["OPER"]\nopaque_types = ["AUX_CH4", "AUX_ECMWF48", "L1B________"]\n'
        )

    with ThreadedServer(tmp_path / "data", **backend()) as server:
        for held, name in missions.items():
            type_, items = json.loads(held)
            entries = [
                {
                    "name": item["id"],
                    "url": f"file:///archive/{item['id']}",
                    "type": type_,
                    "validity_start": item["start"],
                    "validity_stop": item["stop"],
                    "generated_at": item["generated"],
                }
                for item in items
            ]
            server.api.post("/products", params={"mission": name}, json=entries).raise_for_status()

        def answer(case):
            mission = missions[json.dumps([case["type"], case["items"]])]
            found = server.get("/select", mission=mission, **{k: case[k] for k in ("rule", "start", "stop")})
            names = sorted(product["name"] for product in found["products"])
            return names if found["satisfied"] or names else "unsatisfied"

        assert [(c["name"], answer(c)) for c in cases] == [(c["name"], c["expect"]) for c in cases]
