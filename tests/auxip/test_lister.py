"""What is listed and when, through the real pipeline."""

import hashlib
import threading
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl

import pytest

from auxstage.auxip.lister import Lister
from auxstage.auxip.odata_query import SEARCH_OPTIONS, ODataQuery
from auxstage.baselines import activation
from auxstage.catalog import products
from auxstage.lifecycle import retention, withdrawal
from auxstage.storage.store import file_key
from tests.forecast_files import RUN, surface
from tests.inputs import DAY, archive, configuration, model_output, name_of

pytestmark = pytest.mark.both_backends


def listed(ground, text="", caught_up=True, caller="tester"):
    if caught_up:
        Lister(ground.deployment).catch_up()
    query = ODataQuery.read(parse_qsl(f"$expand=Attributes&{text}"), SEARCH_OPTIONS)
    return [query.document(entry) for entry in query.page(ground.catalog, caller).entries]


def names(entries):
    return [entry["Name"] for entry in entries]


class Poller:
    """It asks for one entry at a time, and keeps a date to the millisecond."""

    def __init__(self, ground):
        self._ground, self._last = ground, "2000-01-01T00:00:00.000"

    def news(self):
        found = []
        while page := listed(self._ground, f"$filter=PublicationDate gt {self._last}Z&$top=1"):
            found += page
            self._last = page[0]["PublicationDate"][:23]
            assert len(found) < 50
        return found


def bulletin(ground, day):
    name = name_of("AUX_IERS_B", f"202001{day:02}T000000")
    assert ground.deliver(configuration(day, "any"), name).state == "done"
    return name


def step_name(hours):
    valid = f"{RUN + timedelta(hours=hours):%Y%m%dT%H%M%S}"
    return f"S5P_NRTI_AUX_MET_2D_{valid}_{valid}_20171128T120000.nc"


def change_baseline(ground, change, *arguments, **order):
    with ground.catalog.write() as tx:
        mission = ground.deployment.own_missions.named("S5P")
        given = [products.named(tx, it) if isinstance(it, str) else it for it in arguments]
        return change(tx, activation.BaselineChange(mission, "tester", "test", **order), *given)


def test_poller_gets_each_step_of_a_growing_run_once_and_its_correction(ground, clock):
    poller = Poller(ground)
    ground.deliver(surface(15) + surface(18) + surface(24))
    first = poller.news()
    assert sorted(names(first)) == [step_name(15), step_name(18), step_name(24)]

    clock.now -= timedelta(hours=1)
    ground.deliver(surface(21))
    assert names(poller.news()) == [step_name(21)]

    ground.deliver(surface(18, offset=1))
    assert step_name(18) not in names(listed(ground, caught_up=False))
    (correction,) = poller.news()
    assert correction["Name"] == step_name(18)
    assert correction["Id"] not in [entry["Id"] for entry in first]
    (run,) = ground.products()
    assert {(it["Name"], it["Checksum"][0]["Value"]) for it in listed(ground)} == {
        (file.name, hashlib.md5(ground.path(file).read_bytes()).hexdigest()) for file in run.files
    }


def test_withdrawn_file_goes_at_once_and_is_news_when_reinstated(ground):
    poller, name = Poller(ground), bulletin(ground, 1)
    (before,) = poller.news()
    withdrawal.withdraw(ground.deployment, name, "tester", "test")
    assert listed(ground, caught_up=False) == listed(ground) == []
    withdrawal.reinstate(ground.deployment, name, "tester", "test")
    (after,) = poller.news()
    assert (after["Id"], after["Name"]) == (before["Id"], name)


def test_expired_steps_go_and_those_that_stay_are_no_news(ground, clock):
    poller = Poller(ground)
    ground.deliver(b"".join(surface(hours) for hours in (3, 6, 9, 12, 15, 18)))
    ground.deliver(surface(3, run=RUN + timedelta(days=1)))
    before = poller.news()
    clock.now += timedelta(days=3)
    retention.apply(ground.deployment, "tester")
    left = {file.name for product in ground.products(None) for file in product.files}
    assert 1 < len(left) < len(before)
    assert listed(ground) == [entry for entry in before if entry["Name"] in left]


def test_table_is_news_whenever_it_comes_into_force(ground, clock):
    def modes(entries):
        return [(it["Name"], it["Attributes"][-1]["Value"]) for it in entries]

    poller = Poller(ground)
    first, second, never = (name_of("CFG_NO2___", f"2020010{day}T000000") for day in (1, 2, 3))
    for number, name in enumerate((first, second, never)):
        ground.deliver(configuration(number), name)
    assert poller.news() == []

    change_baseline(ground, activation.activate, first)
    change_baseline(ground, activation.activate, second, modes=["NRTI"], at=clock.now + timedelta(hours=1))
    called_off = change_baseline(ground, activation.activate, never, at=clock.now + timedelta(hours=2))
    change_baseline(ground, activation.cancel, called_off.number)
    assert modes(poller.news()) == [(first, "NRTI,OFFL,RPRO")]

    clock.now += timedelta(hours=3)
    assert modes(poller.news()) == [(second, "NRTI")]
    assert modes(listed(ground)) == [(first, "OFFL,RPRO"), (second, "NRTI")]

    change_baseline(ground, activation.roll_back, None)
    assert modes(poller.news()) == [(first, "NRTI,OFFL,RPRO")]
    assert modes(listed(ground)) == [(second, "none"), (first, "NRTI,OFFL,RPRO")]


def test_days_of_an_archive_are_entries_that_name_it(ground):
    days = [model_output("AUX_CTMFCT", DAY + timedelta(days=n), DAY) for n in range(2)]
    ground.deliver(archive(days))
    entries = listed(ground)
    assert [(it["Name"], it["ContentLength"]) for it in entries] == [(n, len(content)) for n, content in days]
    assert {it["Attributes"][-1]["Value"] for it in entries} == {
        "S5P_OPER_AUX_CTMFCT_20171128T000000_20171130T000000_20171128T000000.tar"
    }


def test_paging_by_skip_misses_nothing_when_an_earlier_entry_goes(ground):
    all_names = [bulletin(ground, day) for day in range(1, 6)]
    assert names(listed(ground, "$top=2")) == all_names[:2]
    withdrawal.withdraw(ground.deployment, all_names[1], "tester", "test")
    assert names(listed(ground, "$top=2&$skip=2")) == all_names[2:4]
    assert names(listed(ground, "$top=2&$skip=4")) == all_names[4:]
    assert names(listed(ground, "$skip=2", caller="another")) == all_names[3:]
    assert len(listed(ground)) == 4
    assert names(listed(ground, "$skip=2")) == all_names[3:]


def test_lost_file_holds_up_no_other_and_is_listed_once_it_is_back(ground, tmp_path):
    lost, sound = bulletin(ground, 1), bulletin(ground, 2)
    key = file_key(hashlib.sha256(configuration(1, "any")).hexdigest(), lost)
    ground.deployment.store.delete(key)
    assert names(listed(ground)) == [sound]
    (tmp_path / "restored").write_bytes(configuration(1, "any"))
    ground.deployment.store.put(key, tmp_path / "restored")
    assert names(listed(ground)) == [sound, lost]


def test_windows_up_to_now_miss_nothing_while_two_listers_write(open_ground):
    ground, is_done = open_ground(), threading.Event()

    def keep_listing():
        while not is_done.wait(0.02):
            Lister(ground.deployment).catch_up()

    threads = [threading.Thread(target=keep_listing) for _ in range(2)]
    delivered, seen, last = [], [], "2000-01-01"
    threads.append(
        threading.Thread(target=lambda: delivered.extend(bulletin(ground, n) for n in range(1, 4)))
    )
    for thread in threads:
        thread.start()
    deadline = datetime.now(UTC) + timedelta(seconds=60)
    while len(seen) < 3 and datetime.now(UTC) < deadline:
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        window = f"PublicationDate gt {last} and PublicationDate le {now}"
        seen += names(listed(ground, f"$filter={window}", caught_up=False))
        last = now
        time.sleep(0.01)
    is_done.set()
    for thread in threads:
        thread.join()
    assert seen == delivered
