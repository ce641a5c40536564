"""Recall by delivery. Which files are bad is decided by reading the values that the jobs downloaded."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pytest

from auxstage.jobs.delivered_files import files_from
from tests.forecast_files import REQUIRED, decoded, geopotential, new_run, read, surface
from tests.inputs import archive, model_output, snow
from tests.jobs.answer_log import AnswerLog, jobs_in, recalled
from tests.recovery.history import act

pytestmark = pytest.mark.both_backends

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
PRESSURE, *OTHERS = REQUIRED.values()


@pytest.fixture
def log(server):
    return AnswerLog(server)


def holding(server, grib, variable="sp"):
    """Return a test of whether a given file has the values of a GRIB message."""
    (field,) = decoded(grib)

    @cache
    def has_it(url):
        values = read(server.download({"url": url}))[variable]
        return any(np.array_equal(row, field.values) for row in np.atleast_2d(values))

    return lambda file: file["type"] == "AUX_MET_2D" and has_it(file["url"])


@pytest.mark.slow
def test_bad_step_is_followed_into_the_offline_file_but_not_into_its_neighbours_or_corrections(server, log):
    run = new_run()

    def send(step, offset=0):
        """Only the pressure ever differs, and z comes with every step."""
        pressure = surface(step, [PRESSURE], run=run, offset=offset)
        delivery = server.deliver(pressure + surface(step, OTHERS, run=run) + geopotential(run))
        return delivery, pressure

    def ask(phase):
        for mode in ("NRTI", "OFFL"):
            for hour in (4, 7, 10):
                log.ask(f"{phase} {mode} {hour}", run + hour * HOUR, mode=mode)

    sent = [send(step) for step in (3, 6, 9, 12)]
    ask("early")
    sent.append(send(6, offset=1))
    ask("bad")
    sent.append(send(6, offset=1))
    sent.append(send(6, offset=2))
    ask("mended")

    assert sent[5][0]["state"] == "duplicate"
    for delivery, pressure in sent:
        assert recalled(server, delivery=delivery["id"]) == log.recall(holding(server, pressure))
    withdrawn = act(server, f"/deliveries/{sent[4][0]['id']}/withdraw", reason="Bad")
    bad = ["bad NRTI 4", "bad NRTI 7", "bad OFFL 4", "bad OFFL 7", "bad OFFL 10"]
    assert [row["job"] for row in server.api.get(withdrawn["recall"]["url"]).json()["jobs"]] == bad
    assert withdrawn["recall"]["count"] == len(bad)

    # The run had this name while it had two steps, and its third step is one file of it.
    earlier_name, step = sent[1][0]["products"][0]["name"], log.entries[2]["files"][0]
    of_run = log.recall(lambda file: file["product_id"] == step["product_id"])
    assert recalled(server, product=earlier_name) == of_run
    assert recalled(server, product=step["name"]) == log.recall(lambda file: file["name"] == step["name"])


@pytest.mark.slow
def test_fields_that_a_partial_correction_leaves_and_the_only_z_still_count(server, log):
    run = new_run()
    first = server.deliver(surface(3, run=run) + surface(6, run=run))
    log.ask("first", run + 4 * HOUR)
    z = server.deliver(geopotential(run))
    log.ask("with z", run + 4 * HOUR)
    patch = server.deliver(b"".join(surface(step, [PRESSURE], run=run, offset=1) for step in (3, 6)))
    log.ask("patched", run + 4 * HOUR)
    found = [jobs_in(recalled(server, delivery=each["id"])) for each in (first, z, patch)]
    assert found == [["first", "with z", "patched"], ["with z", "patched"], ["patched"]]


@pytest.mark.slow
def test_shortened_copy_counts_only_for_the_steps_that_it_has(server, log):
    run = new_run()
    sent = {step: server.deliver(surface(step, run=run)) for step in (3, 6, 9, 12)}
    server.deliver(b"".join(surface(step, run=run + 6 * HOUR, offset=0.5) for step in (3, 6, 9, 12)))
    whole = log.ask("whole", run + 4 * HOUR, mode="OFFL")["files"][0]
    copy = log.ask("copy", run + 7 * HOUR, mode="OFFL")["files"][0]
    assert (copy["product_id"], copy["sha256"] != whole["sha256"]) == (whole["product_id"], True)
    for step, delivery in sent.items():
        expected = log.recall(holding(server, surface(step, [PRESSURE], run=run)))
        assert recalled(server, delivery=delivery["id"]) == expected
        assert jobs_in(expected) == (["whole", "copy"] if step < 9 else ["whole"])
    assert jobs_in(recalled(server, product=whole["product"], sha256=whole["sha256"])) == ["whole", "copy"]


@pytest.mark.slow
def test_members_of_a_tar_count_in_whichever_product_lists_them(server, log):
    first = datetime(2019, 3, 1, tzinfo=UTC)
    days = [model_output("AUX_CTMFCT", first + number * DAY, first) for number in range(5)]
    tar, loose = server.deliver(archive(days), "forecast.tar"), server.deliver(days[4][1], days[4][0])
    for number in range(5):
        log.ask(f"day {number}", first + number * DAY + 10 * HOUR)
    assert recalled(server, delivery=tar["id"]) == log.recall(lambda file: file["type"] == "AUX_CTMFCT")
    assert jobs_in(recalled(server, delivery=loose["id"])) == ["day 3", "day 4"]
    assert jobs_in(recalled(server, product=days[0][0])) == ["day 0", "day 1"]


@pytest.mark.slow
def test_regridded_copy_counts_for_the_delivery_of_its_original_and_for_a_duplicate(service):
    content = snow()
    sent = [service.deliver(content, "NISE_SSMISF18_20171128.HDFEOS") for _ in range(2)]
    original, copy = service.products(None)
    with service.catalog.read() as tx:
        assert [files_from(tx, each.number) for each in sent] == [{*original.files, *copy.files}] * 2
