import json
import shutil
from datetime import timedelta

import pytest

from auxstage.catalog import deliveries
from auxstage.lifecycle import retention
from auxstage.recovery.journal import Journal, keeping_journal, newest_key
from auxstage.recovery.record import name_for
from auxstage.selection.times import parse_time
from tests.forecast_files import RUN, surface
from tests.recovery import history
from tests.recovery.history import bulletin, configuration, settings_file
from tests.serving import auxstage, eventually

pytestmark = pytest.mark.both_backends


def rebuilt(place, code=0):
    result = auxstage("rebuild", "--json", "--data", place.data, **place.settings)
    assert result.returncode == code, result.stdout + result.stderr
    return json.loads(result.stdout)


def test_rebuilt_catalog_gives_the_same_answers_after_a_kill(place):
    with place.serving() as server:
        moments, secrets = history.live_through(server)
        asked = history.questions(moments)
        assert "Stop" in place.run("rebuild", code=1)
        # The chore records it, with no operator's request to prompt that.
        server.deliver(b"later\n", bulletin(3))
        eventually(lambda: not place.keys("journal/arrivals"))
        removal = history.act(server, f"/products/{bulletin(3)}/withdraw", reason="Just in time")["removal"]
        assert newest_key(place.site.store) >= f"journal/records/{name_for(parse_time(removal['at']))}"
        before = history.answers(server, asked), history.downloads(server)
        server.process.kill()
    assert "is not empty" in place.run("rebuild", code=1)
    place.lose_catalog()
    assert rebuilt(place)["losses"] == []
    with place.serving() as server:
        assert (history.answers(server, asked), history.downloads(server)) == before
        assert history.selected(server) == history.FINALLY_SELECTED
        assert [history.accepts(server, secret) for secret in secrets] == [True, False]
        assert server.deliver(b"first\n", bulletin(1))["state"] == "duplicate"
        assert len(server.get("/audit", action="catalog.rebuild")["entries"]) == 1


def test_deliveries_after_the_last_record_are_taken_in_again(place):
    ground = place.ground()
    with keeping_journal(ground.catalog, place.site.store):
        ground.deliver(b"first\n", bulletin(1))
        waiting = ground.receive(configuration(1), settings_file(1), activate=True)
    ground.process(waiting)
    ground.deliver(b"second\n", bulletin(1))
    ground.deliver(b"corrected\n", bulletin(1))
    # Its name will hold the time of its arrival.
    ground.deliver(configuration(2), "plain.cfg", type="CFG_DEMO__")
    ground.deliver(b"GRIB and no more", "broken")
    ground.deliver(b"first\n", bulletin(1))
    before = ground.products(None)
    assert [it.is_candidate for it in before] == [False, False, True]
    ground.catalog.close()
    place.lose_catalog()

    report = rebuilt(place, code=1)
    assert [it["state"] for it in report["deliveries"]] == [*["done"] * 4, "rejected", "failed"]
    (loss,) = report["losses"]
    assert loss.startswith(f"{bulletin(1)}: its bytes are no longer in the store")
    assert place.ground().products(None) == before


@pytest.mark.disk_only
def test_packs_come_from_the_journal_and_no_backup_goes_without_them(place, tmp_path):
    ground = place.ground()
    with keeping_journal(ground.catalog, place.site.store):
        ground.deployment.packs.record(ground.catalog)
    ground.deliver(b"late\n", bulletin(1))
    ground.catalog.close()
    shutil.rmtree(place.data / "packs")
    assert "runs with xyz.toml" in place.run("backup", tmp_path / "backups", code=1)
    place.lose_catalog()
    assert [it["state"] for it in rebuilt(place)["deliveries"]] == ["done"]


def test_what_expired_stays_out_even_after_the_last_record(place):
    now = [RUN]
    ground = place.ground(clock=lambda: now[0], expiry_grace="0")

    def deliver_run(day):
        ground.deliver(b"".join(surface(step, run=RUN + timedelta(days=day)) for step in (3, 6, 9, 12)))

    def expire():
        now[0] += timedelta(days=10)
        return [it.stored.product.name for it in retention.apply(ground.deployment, "test").expired]

    with keeping_journal(ground.catalog, place.site.store):
        deliver_run(0), deliver_run(1)
        recorded = expire()
        deliver_run(2)
    unrecorded = expire()
    expire()
    assert len(recorded) == len(unrecorded) == 1
    before = ground.products(None)
    ground.catalog.close()
    place.lose_catalog()
    assert any(f"{unrecorded[0]} is withdrawn" in loss for loss in rebuilt(place, code=1)["losses"])
    assert place.ground().products(None) == before


def test_without_a_sound_journal_nothing_is_guessed(place):
    ground, store = place.ground(), place.site.store
    with keeping_journal(ground.catalog, store):
        ground.deliver(b"first\n", bulletin(1))
    ground.catalog.close()
    place.lose_catalog()
    store.delete(page := place.keys("journal/pages")[-1])
    assert f"{page} is missing" in place.run("rebuild", code=1)
    store.delete(*place.keys("journal"))
    assert "has no journal" in place.run("rebuild", code=1)
    assert "holds no catalog" in place.run("verify", code=1)


def test_journal_levels_off_and_bears_two_writers(place):
    ground, store = place.ground(), place.site.store
    with keeping_journal(ground.catalog, store) as one:
        other, counts = Journal(store, ground.catalog.read), []
        for turn in range(6):
            delivery = ground.deliver(b"%d\n" % turn, bulletin(1))
            (one if turn % 3 else other).catch_up()
            assert place.json("verify")["findings"] == []
            Journal(store, ground.catalog.read).catch_up()
            counts.append(len(place.keys("journal")))
    assert len(set(counts)) == 1
    ground.catalog.close()
    place.lose_catalog()
    assert rebuilt(place)["deliveries"] == []
    with place.site.snapshot() as tx:
        assert deliveries.get(tx, delivery.id) == delivery


@pytest.mark.disk_only
def test_old_copy_of_the_catalog_is_not_served_in_silence(place, tmp_path):
    ground = place.ground()
    ground.catalog.close()
    shutil.copy(place.site.where, tmp_path / "copy")
    with keeping_journal(ground.catalog, place.site.store):
        ground.deliver(b"first\n", bulletin(1))
    ground.catalog.close()
    shutil.copy(tmp_path / "copy", place.site.where)
    assert "is older than the journal" in place.run("migrate", code=1)
    assert "is older than the journal" in auxstage("serve", "--port", 0, "--data", place.data).stderr
    shutil.rmtree(place.data / "journal" / "records")
    place.run("migrate")
