"""What no route reaches yet, or needs a second mission."""

import hashlib
import json
import random
from dataclasses import replace

import pytest

from auxstage.catalog import products, removals
from auxstage.errors import QueryError
from auxstage.lifecycle import withdrawal
from auxstage.missions.packs import Missions, load_missions
from auxstage.products.entries import read_entries
from auxstage.products.registration import register
from tests.inputs import name_of, soft_calibration
from tests.lifecycle.operator_actions import withdraw_delivery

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


def send_all(service, *entries, force=False):
    listed = read_entries(json.dumps(entries).encode(), service.deployment.own_missions, None)
    return register(service.deployment, listed, "tester", "A test", activate=False, force=force)


def available(service):
    with service.catalog.read() as tx:
        return [p.files[0].url for p in products.search(tx, products.Search(mission="S5P")).values()]


@pytest.mark.parametrize(
    ("name", "first"),
    [
        (NAME, {}),
        (NAME, {"sha256": "a" * 64, "size": 5}),
        (name_of("CFG_NO2___"), {"size": 5}),
        (name_of("CFG_NO2___"), {"sha256": "a" * 64}),
        ("NISE_SSMISF18_20210825.HDFEOS", {"generated_at": "2021-08-26T04:00"}),
    ],
)
def test_withdrawn_product_moves_and_stays_withdrawn_until_it_is_reinstated(service, name, first):
    (product,) = send_all(service, {"name": name, "url": "file:///first", **first}).products
    withdrawal.withdraw(service.deployment, name, "operator", "Stripes")
    rng = random.Random(f"{name}{first}")
    for turn in range(6):
        details = [{}, {"size": 6 + turn}, {"sha256": "a" * 64}, {"sha256": "a" * 64, "size": 5}]
        entries = [{"name": name, "url": f"file:///{turn}/{n}", **rng.choice(details)} for n in range(2)]
        entries = entries[rng.randrange(2) :]
        answer = send_all(service, *entries, force=rng.random() < 0.3)
        assert (answer.corrected, available(service)) == (len(entries), [])
        assert (
            f"but is moved. If it is good, an operator can run `auxstage reinstate {product.id}`"
            in (answer.warnings[0])
        )
    assert send_all(service, {"name": name, "url": "file:///first", **first}).known == 1
    assert send_all(service, *entries).known == len(entries)
    with service.catalog.read() as tx:
        (removal,) = removals.withdrawn(tx)
    assert (removal.actor, removal.reason) == ("operator", "Stripes")
    withdrawal.reinstate(service.deployment, name, "operator", "It was the processor")
    assert available(service) == ["file:///5/1"]


def test_force_moves_a_withdrawn_product_back_and_a_dropped_checksum_still_tells_new_bytes(service):
    old, new = ({"name": NAME, "url": url, "sha256": "a" * 64} for url in ("file:///old", "file:///new"))
    send_all(service, old, new)
    end(service, "withdrawn")
    assert (send_all(service, old, force=True).corrected, available(service)) == (1, [])
    assert "is dropped" in send(service, "file:///bare").warnings[1]
    send(service, "file:///bare", sha256="b" * 64)
    assert available(service) == ["file:///bare"]


def test_only_other_bytes_are_registered_in_place_of_a_withdrawn_delivery(service):
    content = soft_calibration()
    withdraw_delivery(service, service.deliver(content, NAME))
    for details in ({}, {"size": 1}, {"sha256": hashlib.sha256(content).hexdigest()}):
        assert "withdrawn with its delivery" in send(service, "file:///a", **details).warnings[0]
    assert available(service) == []
    assert send(service, "file:///a", sha256="a" * 64).added == 1
    assert (send(service, "file:///b").corrected, available(service)) == (1, ["file:///b"])


@pytest.mark.parametrize(("details", "left"), [({}, []), ({"size": 1}, []), ({"sha256": "a" * 64}, [None])])
def test_delivery_ends_the_withdrawal_of_a_registration_only_with_other_bytes(service, details, left):
    send(service, "file:///a", **details)
    end(service, "withdrawn")
    service.deliver(soft_calibration(), NAME)
    assert available(service) == left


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
