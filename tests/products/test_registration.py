"""What no route reaches yet, or needs a second mission."""

import json
from dataclasses import replace

import pytest

from auxstage.catalog import products
from auxstage.errors import QueryError
from auxstage.missions.packs import Missions, load_missions
from auxstage.products.entries import read_entries
from auxstage.products.registration import register
from tests.inputs import name_of, soft_calibration

NAME = name_of("AUX_O3PPWL")


def send(service, url, **details):
    body = json.dumps([{"name": NAME, "url": url, **details}]).encode()
    entries = read_entries(body, service.deployment.own_missions, None)
    return register(service.deployment, entries, "tester", None, activate=False)


def end(service, how):
    (product,) = service.products("OPER")
    with service.catalog.write() as tx:
        products.end(tx, product.id, how)


def test_only_other_bytes_follow_a_withdrawal(service):
    send(service, "file:///a", sha256="a" * 64)
    end(service, "withdrawn")
    for url, details in [("file:///a", {}), ("file:///a", {"size": 1}), ("file:///b", {"sha256": "a" * 64})]:
        assert "is withdrawn" in send(service, url, **details).warnings[0]
    assert service.products("OPER") == []
    send(service, "file:///a", sha256="b" * 64)
    assert [product.checksums for product in service.products("OPER")] == [("b" * 64,)]


@pytest.mark.parametrize(("how", "urls"), [("withdrawn", []), ("expired", ["file:///a"])])
def test_registration_may_follow_an_expired_file_but_not_a_withdrawn_one(service, how, urls):
    service.deliver(soft_calibration(), NAME)
    end(service, how)
    send(service, "file:///a")
    assert [product.files[0].url for product in service.products("OPER")] == urls


def test_type_finds_its_mission_unless_two_have_it():
    s5p = load_missions().named("S5P")
    types = dict.fromkeys(["AUX_OTHER_", "AUX_O3PPWL"], s5p.types["AUX_O3PPWL"])
    missions = Missions({"S5P": s5p, "XYZ": replace(s5p, name="XYZ", types=types)}, {})

    def mission_of(type_, name="x", asked=None):
        times = {"validity_start": None, "validity_stop": None, "generated_at": "2020-01-01"}
        body = json.dumps([{"name": name, "url": "file:///x", "type": type_, **times}])
        return read_entries(body.encode(), missions, asked)[0].mission

    assert mission_of("AUX_OTHER") == mission_of("AUX_O3PPWL", asked="xyz") == "XYZ"
    assert mission_of("AUX_O3PPWL", NAME) == "S5P"
    with pytest.raises(QueryError, match="a type of S5P and XYZ"):
        mission_of("AUX_O3PPWL")
