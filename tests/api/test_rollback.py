"""The dry run of a rollback, in the API and the console."""

import re

from tests.console.clients import signed_in
from tests.inputs import configuration, name_of


def test_dry_run_changes_nothing_and_binds_the_rollback_to_what_it_showed(server):
    def post(path, status, **body):
        answer = server.api.post(f"/baselines/{path}", json=body)
        assert answer.status_code == status, answer.text
        return answer.json()

    old, new, later = (name_of("CFG_NO2___", f"202{year}0101T000000") for year in range(3))
    server.deliver(configuration(1), old, activate=True)
    server.deliver(configuration(2), new)
    server.deliver(configuration(3), later)
    post("activate", 201, products=[later], reason="Some day", at="2999-01-01")
    browser = signed_in(server)
    assert "“Cancel this baseline” on" in browser.get("/baselines").text
    assert "Roll back</button>" not in browser.get("/baselines").text
    assert "baseline cancel 2" in post("rollback?dry_run=true", 409)["detail"]

    post("activate", 201, products=[new], reason="<b>Better", modes=["NRTI"])
    trail = server.get("/audit")
    preview = post("rollback?dry_run=true", 200)
    ((difference,), (undone,), (scheduled,)) = (
        preview[key] for key in ("differences", "undoes", "scheduled")
    )
    assert (difference["modes"], difference["old"]["name"], difference["new"]["name"]) == (["NRTI"], new, old)
    assert (undone["number"], preview["restores"], scheduled["reason"]) == (3, {"NRTI": 1}, "Some day")
    card = re.search('id="rollback">.*?</details>', browser.get("/baselines").text, re.DOTALL)[0]
    assert re.search(f"baseline 3</a>.*&lt;b&gt;Better.*{new}.*{old}.*Some day", card, re.DOTALL)
    assert (preview["seen"], f'data-seen="{preview["digest"]}"' in card) == (4, True)
    post("rollback", 422)
    post("rollback", 422, reason="Only to see", dry_run=True)
    post("rollback", 409, reason="Worse", undoes=1)
    assert server.get("/audit") == trail

    made = post("rollback", 201, reason="Worse", seen=preview["seen"], undoes=3)
    assert (made["undoes"], [product["name"] for product in made["products"]["NRTI"]]) == (3, [old])
    assert 'name="to#" value="3"' in browser.get("/baselines/3").text
