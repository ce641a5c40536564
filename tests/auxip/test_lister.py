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


@pytest.fixture
def service(open_service, clock):
    return open_service(clock=clock, max_upload="1MB")


def listed(service, text="", caught_up=True, caller="tester"):
    if caught_up:
        Lister(service.deployment).catch_up()
    query = ODataQuery.read(parse_qsl(f"$expand=Attributes&{text}"), SEARCH_OPTIONS)
    return [query.document(entry) for entry in query.page(service.catalog, caller).entries]


def names(entries):
    return [entry["Name"] for entry in entries]


class Poller:
    """It asks for one entry at a time, and keeps a date to the millisecond."""

    def __init__(self, service):
        self._service, self._last = service, "2000-01-01T00:00:00.000"

    def news(self):
        found = []
        while page := listed(self._service, f"$filter=PublicationDate gt {self._last}Z&$top=1"):
            found += page
            self._last = page[0]["PublicationDate"][:23]
            assert len(found) < 50
        return found


def bulletin(service, day):
    name = name_of("AUX_IERS_B", f"202001{day:02}T000000")
    assert service.deliver(configuration(day, "any"), name).state == "done"
    return name


def step_name(hours):
    valid = f"{RUN + timedelta(hours=hours):%Y%m%dT%H%M%S}"
    return f"S5P_NRTI_AUX_MET_2D_{valid}_{valid}_20171128T120000.nc"


def change_baseline(service, change, *arguments, **order):
    with service.catalog.write() as tx:
        mission = service.deployment.own_missions.named("S5P")
        given = [products.named(tx, it) if isinstance(it, str) else it for it in arguments]
        return change(tx, activation.BaselineChange(mission, "tester", "test", **order), *given)


def test_poller_gets_each_step_of_a_growing_run_once_and_its_correction(service, clock):
    poller = Poller(service)
    service.deliver(surface(15) + surface(18) + surface(24))
    first = poller.news()
    assert sorted(names(first)) == [step_name(15), step_name(18), step_name(24)]

    clock.now -= timedelta(hours=1)
    service.deliver(surface(21))
    assert names(poller.news()) == [step_name(21)]

    service.deliver(surface(18, offset=1))
    assert step_name(18) not in names(listed(service, caught_up=False))
    (correction,) = poller.news()
    assert correction["Name"] == step_name(18)
    assert correction["Id"] not in [entry["Id"] for entry in first]
    (run,) = service.products()
    assert {(it["Name"], it["Checksum"][0]["Value"]) for it in listed(service)} == {
        (file.name, hashlib.md5(service.path(file).read_bytes()).hexdigest()) for file in run.files
    }


def test_withdrawn_file_goes_at_once_and_is_news_when_reinstated(service):
    poller, name = Poller(service), bulletin(service, 1)
    (before,) = poller.news()
    withdrawal.withdraw(service.deployment, name, "tester", "test")
    assert listed(service, caught_up=False) == listed(service) == []
    withdrawal.reinstate(service.deployment, name, "tester", "test")
    (after,) = poller.news()
    assert (after["Id"], after["Name"]) == (before["Id"], name)


def test_expired_steps_go_and_those_that_stay_are_no_news(service, clock):
    poller = Poller(service)
    service.deliver(b"".join(surface(hours) for hours in (3, 6, 9, 12, 15, 18)))
    service.deliver(surface(3, run=RUN + timedelta(days=1)))
    before = poller.news()
    clock.now += timedelta(days=3)
    retention.apply(service.deployment, "tester")
    left = {file.name for product in service.products(None) for file in product.files}
    assert 1 < len(left) < len(before)
    assert listed(service) == [entry for entry in before if entry["Name"] in left]


def test_table_is_news_whenever_it_comes_into_force(service, clock):
    def modes(entries):
        return [(it["Name"], it["Attributes"][-1]["Value"]) for it in entries]

    poller = Poller(service)
    first, second, never = (name_of("CFG_NO2___", f"2020010{day}T000000") for day in (1, 2, 3))
    for number, name in enumerate((first, second, never)):
        service.deliver(configuration(number), name)
    assert poller.news() == []

    change_baseline(service, activation.activate, first)
    change_baseline(service, activation.activate, second, modes=["NRTI"], at=clock.now + timedelta(hours=1))
    called_off = change_baseline(service, activation.activate, never, at=clock.now + timedelta(hours=2))
    change_baseline(service, activation.cancel, called_off.number)
    assert modes(poller.news()) == [(first, "NRTI,OFFL,RPRO")]

    clock.now += timedelta(hours=3)
    assert modes(poller.news()) == [(second, "NRTI")]
    assert modes(listed(service)) == [(first, "OFFL,RPRO"), (second, "NRTI")]

    change_baseline(service, activation.roll_back, None)
    assert modes(poller.news()) == [(first, "NRTI,OFFL,RPRO")]
    assert modes(listed(service)) == [(second, "none"), (first, "NRTI,OFFL,RPRO")]


def test_days_of_an_archive_are_entries_that_name_it(service):
    days = [model_output("AUX_CTMFCT", DAY + timedelta(days=n), DAY) for n in range(2)]
    service.deliver(archive(days))
    entries = listed(service)
    assert [(it["Name"], it["ContentLength"]) for it in entries] == [(n, len(content)) for n, content in days]
    assert {it["Attributes"][-1]["Value"] for it in entries} == {
        "S5P_OPER_AUX_CTMFCT_20171128T000000_20171130T000000_20171128T000000.tar"
    }


def test_paging_by_skip_misses_nothing_when_an_earlier_entry_goes(service):
    all_names = [bulletin(service, day) for day in range(1, 6)]
    assert names(listed(service, "$top=2")) == all_names[:2]
    withdrawal.withdraw(service.deployment, all_names[1], "tester", "test")
    assert names(listed(service, "$top=2&$skip=2")) == all_names[2:4]
    assert names(listed(service, "$top=2&$skip=4")) == all_names[4:]
    assert names(listed(service, "$skip=2", caller="another")) == all_names[3:]
    assert len(listed(service)) == 4
    assert names(listed(service, "$skip=2")) == all_names[3:]


def test_lost_file_holds_up_no_other_and_is_listed_once_it_is_back(service, tmp_path):
    lost, sound = bulletin(service, 1), bulletin(service, 2)
    key = file_key(hashlib.sha256(configuration(1, "any")).hexdigest(), lost)
    service.deployment.store.delete(key)
    assert names(listed(service)) == [sound]
    (tmp_path / "restored").write_bytes(configuration(1, "any"))
    service.deployment.store.put(key, tmp_path / "restored")
    assert names(listed(service)) == [sound, lost]


def test_windows_up_to_now_miss_nothing_while_two_listers_write(open_service):
    service, is_done = open_service(), threading.Event()

    def keep_listing():
        while not is_done.wait(0.02):
            Lister(service.deployment).catch_up()

    threads = [threading.Thread(target=keep_listing) for _ in range(2)]
    delivered, seen, last = [], [], "2000-01-01"
    threads.append(
        threading.Thread(target=lambda: delivered.extend(bulletin(service, n) for n in range(1, 4)))
    )
    for thread in threads:
        thread.start()
    deadline = datetime.now(UTC) + timedelta(seconds=60)
    while len(seen) < 3 and datetime.now(UTC) < deadline:
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
        window = f"PublicationDate gt {last} and PublicationDate le {now}"
        seen += names(listed(service, f"$filter={window}", caught_up=False))
        last = now
        time.sleep(0.01)
    is_done.set()
    for thread in threads:
        thread.join()
    assert seen == delivered
