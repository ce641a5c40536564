"""A worker that started with older packs ingests and expires by the newer ones that another has recorded."""

from datetime import timedelta

import pytest

from auxstage.catalog.deliveries import State
from auxstage.deployment.pack_history import PackHistory, UnreadablePacksError
from auxstage.lifecycle import retention
from auxstage.missions.packs import load_missions

pytestmark = pytest.mark.both_backends

PACK = """
name = "XYZ"
modes = ["A"]
[types.ORBIT]
format = "opaque"
"""
ORBIT = "XYZ_OPER_ORBIT_20300101T000000_20300102T000000_20300101T000000.dat"


@pytest.fixture
def worker(open_service, clock):
    return open_service(clock=clock)


@pytest.fixture
def put_in_force(worker, clock, tmp_path):
    """`put_in_force(text)` records a pack, as another process does when it starts."""

    def put_in_force(text):
        (folder := tmp_path / "packs").mkdir(exist_ok=True)
        (folder / "xyz.toml").write_text(text)
        clock.now += timedelta(seconds=1)
        PackHistory(folder, load_missions(folder)).record(worker.catalog)
        clock.now += timedelta(seconds=1)

    worker.deployment.packs.record(worker.catalog)
    return put_in_force


def test_delivery_of_a_type_that_only_the_newer_packs_have_is_taken(worker, put_in_force):
    assert worker.deliver(b"\0orbit", ORBIT).state is State.REJECTED
    put_in_force(PACK)
    assert worker.deliver(b"\0orbit", ORBIT).state is State.DONE
    assert [product.name for product in worker.products("OPER", mission="XYZ")] == [ORBIT]


def test_retention_follows_the_newer_packs(worker, put_in_force, clock):
    put_in_force(PACK)
    worker.deliver(b"\0orbit", ORBIT)
    clock.now += timedelta(days=3)
    assert retention.apply(worker.deployment, "tester").expired == []
    put_in_force(PACK + 'retention = { OPER = "2d" }\n')
    (expired,) = retention.apply(worker.deployment, "tester").expired
    assert expired.stored.product.name == ORBIT


def test_delivery_is_not_rejected_by_a_worker_that_lacks_a_plugin_of_the_newer_packs(worker, put_in_force):
    put_in_force(PACK.replace("opaque", "of-a-plugin"))
    with pytest.raises(UnreadablePacksError, match="of-a-plugin"):
        worker.deliver(b"\0orbit", ORBIT)
