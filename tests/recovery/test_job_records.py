"""Job records through a kill, a rebuild, a backup, a failure and their retention."""

import signal
from datetime import timedelta
from itertools import groupby

import pytest
from sqlalchemy import func, select

from auxstage.catalog import changes
from auxstage.catalog.database import CatalogError
from auxstage.catalog.dump import pages
from auxstage.catalog.job_records import tables
from auxstage.catalog.job_records.writing import JobAnswer
from auxstage.jobs import notes
from auxstage.jobs.recording import Recorder
from auxstage.lifecycle import retention
from auxstage.recovery.journal import check_not_behind, keeping_journal
from auxstage.selection.windows import to_micros
from tests.forecast_files import RUN
from tests.in_process import NOW
from tests.recovery.history import act, bulletin, resolution
from tests.recovery.test_rebuild import rebuilt
from tests.serving import eventually
from tests.threaded_server import ThreadedServer

pytestmark = pytest.mark.both_backends


def answer(job, *files, at=NOW):
    given = tuple((name, name, name, None, f"file:///{name}") for name in files)
    return JobAnswer(job, "XYZ", "DEMO", "NRT", 0, 1, "ready", None, None, None, to_micros(at), False, given)


def on_record(service):
    """Return each recorded job with the names of its files."""
    answers, members, files = tables.job_answers, tables.file_set_members, tables.given_files
    query = select(answers.c.job, files.c.name).join(members, members.c.file_set == answers.c.file_set)
    with service.catalog.read() as tx:
        rows = tx.connection.execute(query.join(files).order_by(answers.c.number, files.c.name)).all()
    return {job: [name for _, name in group] for job, group in groupby(rows, lambda row: row.job)}


@pytest.mark.slow
def test_answer_just_before_a_kill_is_recalled_after_a_rebuild(deployment):
    with deployment.serving() as server:
        delivery = server.deliver(b"first\n", bulletin(1))
        resolution(server, job="in the journal")
        act(server, "/tokens", name="prompts-the-journal", role="reader")
        assert deployment.keys("journal/jobs") == []
        resolution(server, job="only in a note")
        before = server.get("/recall", delivery=delivery["id"])
        server.process.kill()
    deployment.lose_catalog()
    assert rebuilt(deployment)["losses"] == []
    with deployment.serving() as server:
        assert server.get("/recall", delivery=delivery["id"]) == before
        resolution(server, job="afterwards")
        jobs = [row["job"] for row in server.get("/recall", product=bulletin(1))["jobs"]]
        assert jobs == ["in the journal", "only in a note", "afterwards"]


def test_rebuild_reads_each_note_once_and_reports_a_damaged_one(deployment, monkeypatch):
    # Each note must be in the bucket before the next step, however slow that is.
    monkeypatch.setattr(notes, "_WAIT_SECONDS", 60)
    service, store = deployment.open_service(), deployment.site.store
    recorder = Recorder(service.deployment)
    with keeping_journal(service.catalog, store):
        recorder.record_all([answer("journal", "a")])
        covered = store.read("journal/jobs/1")
    assert deployment.keys("journal/jobs") == []
    store.write("journal/jobs/1", [covered])
    for job in ("second", "damaged", "fourth"):
        recorder.record_all([answer(job, "a", job)])
    store.write("journal/jobs/3", [store.read("journal/jobs/3")[:-9]])
    service.catalog.close()
    deployment.lose_catalog()

    assert "journal/jobs/3 is damaged" in deployment.run("rebuild", code=1)
    expected = {"journal": ["a"], "second": ["a", "second"], "fourth": ["a", "fourth"]}
    assert on_record(deployment.open_service()) == expected


@pytest.mark.disk_only
def test_store_that_refuses_notes_loses_no_record_and_is_logged_once(deployment, caplog):
    service = deployment.open_service()
    deployment.site.store.write("journal/jobs", [b"not a folder"])
    recorder = Recorder(service.deployment)
    for job in ("a", "b"):
        recorder.record_all([answer(job, "file")])
    assert on_record(service) == {"a": ["file"], "b": ["file"]}
    assert caplog.text.count("no notes in the store") == 1


@pytest.mark.slow
@pytest.mark.disk_only
def test_bucket_that_does_not_answer_holds_up_only_the_first_record(new_deployment, s3, caplog):
    service = new_deployment("data", s3.new_store()).open_service()
    recorder = Recorder(service.deployment)
    s3.process.send_signal(signal.SIGSTOP)
    try:
        for job in ("a", "b", "c"):
            recorder.record_all([answer(job, "file")])
    finally:
        s3.process.send_signal(signal.SIGCONT)
    assert list(on_record(service)) == ["a", "b", "c"]
    assert caplog.text.count("while it does not answer") == 1


def test_catalog_that_lacks_the_journals_job_records_is_refused(deployment):
    service = deployment.open_service()
    with keeping_journal(service.catalog, deployment.site.store):
        Recorder(service.deployment).record_all([answer("lost", "a")])
    check_not_behind(service.catalog, deployment.site.store)
    with service.catalog.write_unversioned() as tx:
        tx.connection.execute(tables.job_record_changes.update().values(count=0))
    with pytest.raises(CatalogError, match="older than the journal"):
        check_not_behind(service.catalog, deployment.site.store)


def test_backup_dumps_only_changed_pages_and_restores_all(deployment, new_deployment, tmp_path, monkeypatch):
    service, folder = deployment.open_service(), tmp_path / "backups"
    recorder, dumped, read = Recorder(service.deployment), [], pages.read
    with keeping_journal(service.catalog, deployment.site.store):
        recorder.record_all([answer("many", "a")] * 10_000)
    deployment.run("backup", folder)
    recorder.record_all([answer("late", "a")])
    monkeypatch.setattr(pages, "read", lambda tx, *page: dumped.append(page) or read(tx, *page))
    deployment.run("backup", folder, "--keep", 1)
    assert [page for page in dumped if page[1:]] == [("job_answers", 1)]

    (copy := new_deployment("copy", {})).run("restore", folder)
    Recorder((restored := copy.open_service()).deployment).record_all([answer("new", "b")])
    assert on_record(restored) == {"many": ["a"] * 10_000, "late": ["a"], "new": ["b"]}


def test_records_go_when_old_enough_with_the_files_that_only_they_name(deployment, clock):
    service = deployment.open_service(clock=clock, keep_job_records="30d")
    recorder = Recorder(service.deployment)
    recorder.record_all([answer(f"old {n}", "shared", f"old {n}") for n in range(600)])
    recorder.record_all([answer("young", "shared", at=NOW + timedelta(days=2))])
    assert retention.apply(service.deployment, "test").job_records == 0
    clock.now += timedelta(days=31)
    assert retention.apply(service.deployment, "test", dry_run=True).job_records == 600
    assert len(on_record(service)) == 601
    assert retention.apply(service.deployment, "test").job_records == 600
    assert on_record(service) == {"young": ["shared"]}
    with service.catalog.read() as tx:
        counts = (select(func.count()).select_from(it) for it in (tables.file_sets, tables.given_files))
        assert [tx.connection.execute(query).scalar() for query in counts] == [1, 1]
    recorder.record_all([answer("anew", "other"), answer("again", "shared", "old 1")])
    assert on_record(service) == {"young": ["shared"], "anew": ["other"], "again": ["old 1", "shared"]}


def test_recording_is_no_news_and_an_answer_that_cannot_be_recorded_is_not_sent(deployment):
    catalog = deployment.open_service().catalog

    def position():
        with catalog.read() as tx:
            return changes.last_write_time(tx), tx.connection.scalar(select(tables.job_record_changes))

    def rename(old, new):
        with catalog.write_unversioned() as tx:
            tx.connection.exec_driver_sql(f"ALTER TABLE {old} RENAME TO {new}")

    with ThreadedServer(deployment.data, RETENTION_EVERY="0", **deployment.settings) as server:
        server.deliver(b"first\n", bulletin(1))
        granule = {"processor": "DEMO", "mode": "NRT", "start": str(RUN), "stop": str(RUN)}
        rename("file_sets", "away")
        assert server.api.get("/resolve", params=granule | {"job": "a", "mission": "XYZ"}).status_code == 503
        assert server.api.post("/resolve?job=a&mission=XYZ", json=[granule]).status_code == 503
        rename("away", "file_sets")
        resolution(server)
        assert position()[1] == 0

        def is_recorded_without_a_write():
            at, count = position()
            resolution(server, job=f"job {count}")
            return position() == (at, count + 1)

        # The alarms follow the delivery with a write of their own, which may fall into one try.
        eventually(is_recorded_without_a_write, seconds=10)
