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


def rebuilt(deployment, code=0):
    result = auxstage("rebuild", "--json", "--data", deployment.data, **deployment.settings)
    assert result.returncode == code, result.stdout + result.stderr
    return json.loads(result.stdout)


@pytest.mark.slow
def test_rebuilt_catalog_gives_the_same_answers_after_a_kill(deployment):
    with deployment.serving() as server:
        moments, secrets = history.live_through(server)
        asked = history.questions(moments)
        assert "Stop" in deployment.run("rebuild", code=1)
        # The periodic task records it, with no operator's request to prompt that.
        server.deliver(b"later\n", bulletin(3))
        eventually(lambda: not deployment.keys("journal/arrivals"))
        removal = history.act(server, f"/products/{bulletin(3)}/withdraw", reason="Just in time")["removal"]
        assert newest_key(deployment.site.store) >= f"journal/records/{name_for(parse_time(removal['at']))}"
        before = history.answers(server, asked), history.downloads(server)
        server.process.kill()
    assert "is not empty" in deployment.run("rebuild", code=1)
    deployment.lose_catalog()
    assert rebuilt(deployment)["losses"] == []
    with deployment.serving() as server:
        assert (history.answers(server, asked), history.downloads(server)) == before
        assert history.selected(server) == history.FINALLY_SELECTED
        assert [history.accepts(server, secret) for secret in secrets] == [True, False]
        assert server.deliver(b"first\n", bulletin(1))["state"] == "duplicate"
        assert len(server.get("/audit", action="catalog.rebuild")["entries"]) == 1


@pytest.mark.slow
def test_deliveries_after_the_last_record_are_taken_in_again(deployment):
    service = deployment.open_service()
    with keeping_journal(service.catalog, deployment.site.store):
        service.deliver(b"first\n", bulletin(1))
        waiting = service.receive(configuration(1), settings_file(1), activate=True)
    service.process(waiting)
    service.deliver(b"second\n", bulletin(1))
    service.deliver(b"corrected\n", bulletin(1))
    # Its name will hold the time of its arrival.
    service.deliver(configuration(2), "plain.cfg", type="CFG_DEMO__")
    service.deliver(b"GRIB and no more", "broken")
    service.deliver(b"first\n", bulletin(1))
    before = service.products(None)
    assert [it.is_candidate for it in before] == [False, False, True]
    service.catalog.close()
    deployment.lose_catalog()

    report = rebuilt(deployment, code=1)
    assert [it["state"] for it in report["deliveries"]] == [*["done"] * 4, "rejected", "failed"]
    (loss,) = report["losses"]
    assert loss.startswith(f"{bulletin(1)}: its bytes are no longer in the store")
    assert deployment.open_service().products(None) == before


@pytest.mark.slow
@pytest.mark.disk_only
def test_packs_come_from_the_journal_and_no_backup_goes_without_them(deployment, tmp_path):
    service = deployment.open_service()
    with keeping_journal(service.catalog, deployment.site.store):
        service.deployment.packs.record(service.catalog)
    service.deliver(b"late\n", bulletin(1))
    service.catalog.close()
    shutil.rmtree(deployment.data / "packs")
    assert "runs with xyz.toml" in deployment.run("backup", tmp_path / "backups", code=1)
    deployment.lose_catalog()
    assert [it["state"] for it in rebuilt(deployment)["deliveries"]] == ["done"]


@pytest.mark.slow
def test_what_expired_stays_out_even_after_the_last_record(deployment):
    now = [RUN]
    service = deployment.open_service(clock=lambda: now[0], expiry_grace="0")

    def deliver_run(day):
        service.deliver(b"".join(surface(step, run=RUN + timedelta(days=day)) for step in (3, 6, 9, 12)))

    def expire():
        now[0] += timedelta(days=10)
        return [it.stored.product.name for it in retention.apply(service.deployment, "test").expired]

    with keeping_journal(service.catalog, deployment.site.store):
        deliver_run(0), deliver_run(1)
        recorded = expire()
        deliver_run(2)
    unrecorded = expire()
    expire()
    assert len(recorded) == len(unrecorded) == 1
    before = service.products(None)
    service.catalog.close()
    deployment.lose_catalog()
    assert any(f"{unrecorded[0]} is withdrawn" in loss for loss in rebuilt(deployment, code=1)["losses"])
    assert deployment.open_service().products(None) == before


def test_without_a_sound_journal_nothing_is_guessed(deployment):
    service, store = deployment.open_service(), deployment.site.store
    with keeping_journal(service.catalog, store):
        service.deliver(b"first\n", bulletin(1))
    service.catalog.close()
    deployment.lose_catalog()
    store.delete(page := deployment.keys("journal/pages")[-1])
    assert f"{page} is missing" in deployment.run("rebuild", code=1)
    store.delete(*deployment.keys("journal"))
    assert "has no journal" in deployment.run("rebuild", code=1)
    assert "holds no catalog" in deployment.run("verify", code=1)


@pytest.mark.slow
def test_journal_levels_off_and_bears_two_writers(deployment):
    service, store = deployment.open_service(), deployment.site.store
    with keeping_journal(service.catalog, store) as one:
        other, counts = Journal(store, service.catalog.read), []
        for number in range(6):
            delivery = service.deliver(b"%d\n" % number, bulletin(1))
            (one if number % 3 else other).catch_up()
            assert deployment.json("verify")["findings"] == []
            Journal(store, service.catalog.read).catch_up()
            counts.append(len(deployment.keys("journal")))
    assert len(set(counts)) == 1
    service.catalog.close()
    deployment.lose_catalog()
    assert rebuilt(deployment)["deliveries"] == []
    with deployment.site.snapshot() as tx:
        assert deliveries.get(tx, delivery.id) == delivery


@pytest.mark.slow
@pytest.mark.disk_only
def test_old_copy_of_the_catalog_is_not_served_in_silence(deployment, tmp_path):
    service = deployment.open_service()
    service.catalog.close()
    shutil.copy(deployment.site.where, tmp_path / "copy")
    with keeping_journal(service.catalog, deployment.site.store):
        service.deliver(b"first\n", bulletin(1))
    service.catalog.close()
    shutil.copy(tmp_path / "copy", deployment.site.where)
    assert "is older than the journal" in deployment.run("migrate", code=1)
    assert "is older than the journal" in auxstage("serve", "--port", 0, "--data", deployment.data).stderr
    shutil.rmtree(deployment.data / "journal" / "records")
    deployment.run("migrate")
