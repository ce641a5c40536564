"""The tie between a delivery and its retries, and the lists of refused deliveries."""

import hashlib
import uuid

import pytest

from tests.inputs import configuration
from tests.serving import invoke

pytestmark = pytest.mark.both_backends


def plain_configuration():
    return configuration() + f"unique.key = {uuid.uuid4()}\n".encode()


def junk():
    """Return new bytes of no format. Random ones could begin as a format does."""
    return b"\0\1\2" + uuid.uuid4().hex.encode()


def retried(server, delivery, seen=None, **given):
    path, headers = f"/deliveries/{delivery['id']}/retry", {} if seen is None else {"If-Match": seen}
    return server.api.post(path, params={"wait": True, **given}, headers=headers)


def printed(server, *arguments):
    return invoke("deliveries", *arguments, "--data", server.data).stdout


def listed(server, **query):
    return [it["id"] for it in server.get("/deliveries", **query)["deliveries"]]


def test_retries_are_tied_to_their_original_both_ways(server):
    content = plain_configuration()
    first = server.post(content, "plain.cfg", wait=True, validity_stop="2001-01-01").json()
    second = retried(server, first, first["digest"], filename="renamed.cfg").json()
    assert (second["state"], second["instructions"]) == ("rejected", first["instructions"])
    # The first is not the last attempt any more, and whoever has not seen that is refused.
    assert retried(server, first, first["digest"]).status_code == 412
    third = retried(server, second, second["digest"], type="CFG_AER_AI", validity_stop="").json()
    assert (third["state"], third["instructions"]) == ("done", {"type": "CFG_AER_AI"})
    assert retried(server, first, second["digest"]).status_code == 412

    a, b, c = ids = [it["id"] for it in (first, second, third)]
    told = [server.get(f"/deliveries/{id_}") for id_ in ids]
    assert [(it["retry_of"], it["retries"]) for it in told] == [(None, [b]), (a, [c]), (b, [])]
    assert [it["last_attempt"] and it["last_attempt"]["id"] for it in told] == [c, c, None]
    for id_ in ids:
        assert server.get("/deliveries", attempts_of=id_)["deliveries"] == told[::-1]
    assert server.api.get("/deliveries", params={"attempts_of": "none"}).status_code == 404

    entry = server.get("/audit", action="delivery.retry")["entries"][1]
    assert (entry["subject"], entry["details"]["id"]) == ("renamed.cfg", b)
    (file,) = entry["details"]["named_files"]["files"]
    assert (file["name"], file["delivery"]) == ("plain.cfg", a)
    assert (file["sha256"], file["size"]) == (hashlib.sha256(content).hexdigest(), len(content))

    shown = printed(server, "show", b)
    assert f"retry of      {a}\n" in shown
    assert f"retried as    {c}\n" in shown
    assert printed(server, "list", "--attempts-of", c).count("rejected, retry done") == 2


def test_refused_are_listed_by_time_and_others_do_not_move_their_digest(server):
    before, first = (server.post(junk(), "junk", wait=True).json() for _ in range(2))
    server.deliver(plain_configuration(), "good.cfg", type="CFG_AER_AI")
    last, after = (server.post(junk(), "junk", wait=True).json() for _ in range(2))
    period = {"since": first["received_at"], "until": last["received_at"]}
    assert listed(server, refused=True, **period) == [last["id"], first["id"]]
    assert len(listed(server, **period)) == 3
    assert listed(server, refused=True, state="done") == []
    table = printed(server, "list", "--refused", "--since", last["received_at"])
    assert [it["id"] in table for it in (first, last, after)] == [False, True, True]
    assert retried(server, before, before["digest"]).json()["retry_of"] == before["id"]
