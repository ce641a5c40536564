import gzip
import json
import shutil
from datetime import timedelta
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest

from auxstage.catalog import deliveries
from auxstage.recovery.archive import Archive
from auxstage.recovery.backup import back_up
from auxstage.recovery.restore import restore
from tests.forecast_files import RUN, surface
from tests.recovery import history
from tests.recovery.deployments import wait_until_unused
from tests.recovery.history import bulletin

pytestmark = pytest.mark.both_backends


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "backups"


def refuse_to_move_backups(source, target):
    if source.parent.name == "backups":
        raise PermissionError("denied")
    return source.replace(target)


def names(deployment):
    return [it.name for it in deployment.open_service().products(None)]


@pytest.mark.slow
@pytest.mark.disk_only
def test_moving_to_postgres_and_s3_and_back_keeps_all_history(deployment, new_deployment, cluster, tmp_path):
    def observed(server):
        trail = server.get("/audit", limit=1000)
        accepted = [history.accepts(server, secret) for secret in secrets]
        return history.answers(server, asked), history.downloads(server), trail, accepted

    with deployment.serving() as server:
        moments, secrets = history.live_through(server)
        asked = history.questions(moments)
        before = observed(server)
        deployment.run("backup", tmp_path / "first")
    assert before[-1] == [True, False]

    moved = new_deployment("moved", cluster)
    # As the chart's job does on installing.
    moved.run("migrate")
    wait_until_unused(moved.site.where)
    moved.run("restore", tmp_path / "first")
    assert (moved.data / "packs" / "xyz.toml").read_text() == history.PACK
    assert moved.keys("quarantine") == deployment.keys("quarantine") != []
    with moved.serving() as server:
        assert observed(server) == before
        # Every sequence goes on where it was.
        server.deliver(history.configuration(4), history.settings_file(4), activate=True)
        server.deliver(surface(6))
        history.act(server, f"/products/{bulletin(1)}/withdraw", reason="Wrong too")
        history.act(server, "/lost-runs", analysis=str(RUN - timedelta(days=1)), reason="Never sent")
        assert history.selected(server) == {"CFG_DEMO__": history.configuration(4)}
        before = observed(server)
        moved.run("backup", tmp_path / "second")
        assert "is not empty" in new_deployment("other", cluster).run("restore", tmp_path / "first", code=1)

    back = new_deployment("back", {})
    back.run("restore", tmp_path / "second")
    with back.serving() as server:
        assert observed(server) == before
        assert back.json("verify")["findings"] == []


@pytest.mark.slow
def test_unfinished_deliveries_resume_after_a_restore(deployment, new_deployment, folder):
    service = deployment.open_service()
    # The twin that is converted first arrives second, so a row refers to a later one.
    twin, original = (service.receive(b"text\n", bulletin(1)) for _ in range(2))
    service.process(original), service.process(twin)
    service.receive(history.configuration(1), history.settings_file(1), activate=True)
    deployment.run("backup", folder)
    target = new_deployment("target")
    assert target.json("restore", folder)["unfinished"] == 1
    with target.serving() as server:
        assert server.fate_of(history.settings_file(1))["state"] == "done"
        assert server.get(f"/deliveries/{twin}")["state"] == "duplicate"
        assert history.selected(server) == {"CFG_DEMO__": history.configuration(1), "AUX_BULL__": b"text\n"}


@pytest.mark.disk_only
@pytest.mark.slow
def test_old_backup_that_cannot_be_deleted_stays_whole_and_fails_nothing(deployment, folder, caplog):
    deployment.open_service().deliver(b"one\n", bulletin(1))
    deployment.json("backup", folder)
    (deployment.data / "packs" / "xyz.toml").write_text(history.PACK + "#")
    # No mode keeps root from deleting.
    with patch.object(Path, "rename", autospec=True, side_effect=refuse_to_move_backups):
        made = back_up(deployment.site, Archive(folder), reread=False, keep=1, progress=lambda *_: None)
    assert made.dropped == 0
    assert "could not be deleted" in caplog.text
    assert history.PACK.encode() in [path.read_bytes() for path in folder.glob("objects/*/*")]
    assert deployment.json("backup", folder, "--keep", 1)["dropped"] == 2


def test_later_backups_copy_only_what_is_new_and_old_ones_can_be_dropped(deployment, new_deployment, folder):
    service = deployment.open_service()
    service.deliver(b"one\n", bulletin(1))
    first = deployment.json("backup", folder)
    assert deployment.json("backup", folder)["copied_files"] == 0
    service.deliver(b"second\n", bulletin(2))
    (deployment.data / "packs" / "xyz.toml").write_text(history.PACK + "#")
    assert deployment.json("backup", folder)["copied_size"] == len(b"second\n") + len(history.PACK) + 1

    earlier, later = new_deployment("earlier"), new_deployment("later")
    earlier.run("restore", folder, "--as-of", first["made_at"])
    assert names(earlier) == [bulletin(1)]
    assert deployment.json("backup", folder, "--keep", 1)["dropped"] == 3
    assert history.PACK.encode() not in [path.read_bytes() for path in folder.glob("objects/*/*")]
    history.add_pack(later.data)
    assert "xyz.toml is not as in the backup" in later.run("restore", folder)
    assert (later.data / "packs" / "xyz.toml").read_text() == history.PACK
    assert names(later) == [bulletin(1), bulletin(2)]
    assert "another deployment's backups" in later.run("backup", folder, code=1)


@pytest.mark.slow
def test_backup_is_whole_although_retention_and_deliveries_go_on(
    deployment, new_deployment, folder, expiring
):
    service, expire = expiring

    @cache
    def go_on():
        expire()
        service.deliver(b"meanwhile\n", bulletin(1))

    made = back_up(deployment.site, Archive(folder), reread=False, keep=None, progress=lambda *_: go_on())
    assert made.manifest.lacking == {}
    target = new_deployment("target")
    target.run("restore", folder)
    assert target.keys("files") == deployment.keys("files")
    assert bulletin(1) in names(target)
    assert target.json("verify")["findings"] == []


def test_backup_says_what_the_store_has_lost_and_keeps_the_rest(deployment, new_deployment, folder):
    service = deployment.open_service()
    delivery = service.deliver(b"one\n", bulletin(1))
    (lost,) = deployment.keys("files")
    service.deliver(b"two\n", bulletin(2))
    deployment.site.store.delete(f"deliveries/{delivery.id}")
    deployment.site.store.write(lost, [b"eno\n"])
    assert list(deployment.json("backup", folder, code=1)["lacking"]) == [lost]
    target = new_deployment("target")
    assert f"lacks {lost}" in target.run("restore", folder, code=1)
    assert [target.site.store.read(key) for key in target.keys("files")] == [b"two\n"]


def test_interrupted_restore_cannot_be_served_and_can_be_repeated(deployment, new_deployment, folder):
    deployment.open_service().deliver(b"one\n", bulletin(1))
    deployment.run("backup", folder)
    target = new_deployment("target")

    def interrupt(*_):
        if target.keys("files"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restore(target.site, Archive(folder), None, interrupt)
    assert "auxstage restore" in target.run("migrate", code=1)
    if target.site.settings.is_cluster:
        wait_until_unused(target.site.where)
    target.run("restore", folder)
    assert names(target) == [bulletin(1)]


def test_restore_overwrites_nothing(deployment, new_deployment, folder):
    service = deployment.open_service()
    deployment.run("backup", folder)
    delivery = service.deliver(b"one\n", bulletin(1))
    assert "is not empty" in deployment.run("restore", folder, code=1)
    with service.catalog.read() as tx:
        assert deliveries.find(tx, delivery.id)
    service.catalog.close()
    deployment.lose_catalog()
    assert "`auxstage rebuild` loses less" in deployment.run("restore", folder, code=1)
    assert len(deployment.keys("files")) == 1


@pytest.mark.disk_only
def test_any_damage_to_a_backup_is_refused_before_anything_is_written(
    deployment, new_deployment, folder, tmp_path
):
    deployment.open_service().deliver(b"one\n", bulletin(1))
    deployment.run("backup", folder)
    target, (manifest,) = new_deployment("target"), folder.glob("backups/*")
    for path in (manifest, *folder.glob("objects/*/*")):
        sound = path.read_bytes()
        for damaged in (b"", sound[:-1], sound[:-2] + bytes([sound[-2] ^ 1]) + sound[-1:]):
            path.write_bytes(damaged)
            assert "Nothing is restored" in target.run("restore", folder, code=1)
        path.unlink()
        expected = "was finished" if path == manifest else "missing"
        assert expected in target.run("restore", folder, "--dry-run", code=1)
        path.write_bytes(sound)
    assert {path.name for path in target.data.iterdir()} == {"scratch", "serving"}

    shutil.copytree(folder, newer := tmp_path / "newer")
    content = json.loads(gzip.decompress(manifest.read_bytes()))
    for change in ({"format": 2}, {"catalog": content["catalog"] | {"revision": "9999"}}):
        (newer / "backups" / manifest.name).write_bytes(gzip.compress(json.dumps(content | change).encode()))
        assert "Upgrade auxstage" in target.run("restore", newer, code=1)

    for path in folder.glob("objects/*/*"):
        path.write_bytes(path.read_bytes()[::-1])
    deployment.run("backup", folder, "--reread")
    target.run("restore", folder)
    assert names(target) == [bulletin(1)]


@pytest.mark.disk_only
def test_folder_that_is_not_for_backups_is_refused(deployment, tmp_path):
    deployment.open_service()
    assert "other things than backups" in deployment.run("backup", tmp_path, code=1)
    assert "for its own" in deployment.run("backup", deployment.data / "inbox" / "backups", code=1)
    assert "not at a URL" in deployment.run("backup", "s3://bucket/backups", code=2)
    assert "holds no backups" in deployment.run("restore", tmp_path, "--dry-run", code=1)
