"""The way back for a catalog whose time is in the future."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from auxstage.auxip.lister import Lister
from auxstage.baselines import activation
from auxstage.catalog import audit, baselines, listing, pulls
from auxstage.catalog.clock import rewind
from auxstage.catalog.tables import Instant, metadata
from auxstage.deployment import clock
from auxstage.deployment.pairing import pair
from auxstage.lifecycle import retention
from auxstage.recovery.journal import check_not_behind, keeping_journal
from tests.clock.scenario import TABLE, YEAR
from tests.forecast_files import RUN, profile
from tests.in_process import Clock, InProcessService
from tests.inputs import configuration, name_of
from tests.lifecycle.operator_actions import change
from tests.serving import eventually, invoke

HOUR = timedelta(hours=1)


class Stranded:
    """A stopped service that was given a clock a year ahead, and believed it."""

    def __init__(self, data, settings):
        self.data, self.settings, self.clock = data, settings, Clock(datetime.now(UTC) - HOUR)
        self.service = service = self.open(self.clock)
        pair(service.catalog, service.deployment.store)
        service.deliver(profile(15) + profile(run=RUN + 12 * HOUR))
        service.deliver(configuration(1), name_of(TABLE), activate=True)
        change(service, activation.activate, self.table(2), at=self.clock.now + 720 * HOUR)
        self.sound_moment = self.clock.now + HOUR / 2
        self.clock.now += YEAR
        retention.apply(service.deployment, "retention")
        service.deliver(profile(6, run=RUN + 12 * HOUR))
        service.deliver(profile(9, run=RUN + 12 * HOUR))
        Lister(service.deployment).catch_up()
        with service.catalog.write() as tx:
            times = {"since": RUN, "watermark": tx.at, "next_at": tx.at + HOUR}
            pulls.reset_source(tx, pulls.SourceStatus(name="nise", question="", **times))

    def open(self, clock=None):
        return InProcessService(self.data, clock, **{name.lower(): it for name, it in self.settings.items()})

    def table(self, value):
        self.service.deliver(configuration(value), name := name_of(TABLE, f"202{value}0101T000000"))
        return next(it for it in self.service.products(None) if it.name == name)

    def stop(self):
        with keeping_journal(self.service.catalog, self.service.deployment.store):
            pass
        self.service.catalog.close()

    def run(self, *arguments):
        return invoke(*arguments, "--data", self.data, **self.settings)

    def rewind(self, *flags):
        return self.run("clock", "rewind", "--reason", "A wrong clock", *flags)


def history(service):
    """Return the products' files at the moment of each entry of the audit trail."""
    with service.catalog.read() as tx:
        entries = [it for it in audit.newest(tx, None, None, 99).values() if it.action != "clock.rewind"]
    return [(it.action, [product.files for product in service.products(None, as_of=it.at)]) for it in entries]


def active_baseline(service):
    with service.catalog.read() as tx:
        return baselines.active(tx, "S5P", "NRTI").number


@pytest.fixture
def stranded(tmp_path, backend):
    return Stranded(tmp_path / "data", backend())


@pytest.mark.both_backends
def test_rewinding_keeps_the_history_and_schedules_the_baseline_again(stranded):
    before, sound = history(stranded.service), stranded.service.products(None, as_of=stranded.sound_moment)
    assert active_baseline(stranded.service) == 2
    if stranded.settings:
        assert "is in use" in stranded.rewind().stderr
    stranded.stop()
    service = stranded.open()
    assert "IN THE FUTURE" in clock.read_status(service.catalog).summary
    service.catalog.close()

    # PostgreSQL lists a connection for a moment after it is closed.
    eventually(lambda: "would go back" in stranded.rewind("--dry-run").stdout)
    done = json.loads(stranded.rewind("--json").stdout)
    assert (done["scheduled_again"], done["still_in_effect"], len(done["expired"])) == ([2], [], 1)
    assert "nothing to rewind" in stranded.rewind().stderr
    assert stranded.run("verify").returncode == 0

    service = stranded.open()
    check_not_behind(service.catalog, service.deployment.store)
    assert (clock.read_status(service.catalog).condition, active_baseline(service)) == ("ok", 1)
    assert (history(service), service.products(None, as_of=stranded.sound_moment)) == (before, sound)
    assert service.deliver(profile(15, run=RUN + 12 * HOUR)).ended_at < datetime.now(UTC) + HOUR
    with service.catalog.read() as tx:
        source = pulls.source_status(tx, "nise")
        assert (source.watermark, source.next_at <= tx.at) == (RUN, True)
        dates = [entry.published_at for entry in listing.fetch(tx, listing.ENTRIES.order_by("number"))]
        assert dates == sorted(set(dates))
        assert dates[-1] < tx.at + HOUR
        assert {date.microsecond % 1000 for date in dates} == {0}
        assert listing.progress(tx).moment <= tx.at
    Lister(service.deployment).catch_up()
    with service.catalog.read() as tx:
        tables = listing.fetch(tx, listing.ENTRIES.where(listing.IS_LIVE).filter_by(type=TABLE))
    assert [(entry.name, "NRTI" in entry.modes) for entry in tables] == [(name_of(TABLE), True)]
    service.catalog.close()


@pytest.mark.slow
def test_an_early_baseline_stays_if_a_later_one_rests_on_it(stranded):
    change(stranded.service, activation.activate, stranded.table(3))
    stranded.stop()
    assert "Baseline 2 took effect early, and later changes rest on it" in stranded.rewind().stdout
    service = stranded.open()
    assert active_baseline(service) == 3
    service.catalog.close()


def test_every_kind_of_time_in_the_schema_has_been_considered_for_rewinding():
    data = {"validity_start", "validity_stop", "generated_at", "analysis", "start", "stop", "dated"}
    data |= {"expires_at"}
    seen_to_apart = {"effective_from", "until", "watermark"}
    names = {it.name for table in metadata.tables.values() for it in table.c if isinstance(it.type, Instant)}
    assert names <= rewind.STAMPS | rewind.DUE_TIMES | data | seen_to_apart
