"""The audit trail's pages and command, also for the entries of earlier releases."""

from markupsafe import escape

from tests.console.clients import signed_in
from tests.inputs import name_of
from tests.serving import invoke
from tests.test_compatibility import RELEASES, unpack
from tests.threaded_server import ThreadedServer


def test_entries_of_the_first_release_open_and_new_ones_are_cut_in_the_command(tmp_path):
    data = unpack(RELEASES[0], tmp_path)
    with ThreadedServer(data, MET_LEVELS="1", RETENTION_EVERY="0") as server:
        browser = signed_in(server)
        entries = server.get("/audit")["entries"]
        one_of_each = {entry["action"]: entry for entry in entries}
        assert {"baseline.activate", "delivery.done", "product.withdraw"} <= one_of_each.keys()
        assert browser.get("/audit").status_code == 200
        for entry in one_of_each.values():
            page = browser.get(f"/audit/{entry['number']}")
            assert (page.status_code, escape(entry["actor"]) in page.text) == (200, True), entry
        activation = one_of_each["baseline.activate"]["details"]
        added = [file["name"] for file in activation["named_files"]["files"] if file["change"] == "added"]
        assert added == activation["added"]
        assert [browser.get(f"/audit/{it}").status_code for it in (10**9, "x")] == [404, 404]

        names = [name_of("L1B_IR_UVN", f"2016010{day}T000000") for day in range(1, 7)]
        server.api.post("/products", json=[{"name": name, "url": f"file:///{name}"} for name in names])
        lines = invoke("audit", "--action", "products.", "--limit", "1", "--data", data).stdout.splitlines()
        assert lines[2:-1] == [f"  registered {name}" for name in names[:4]]
        count, command, _ = lines[-1].split("`")
        assert count == "  and 2 more: "
        whole = invoke(*command.split()[1:], "--data", data).stdout.splitlines()
        assert whole[2:] == [f"  registered {name}" for name in names]
