"""On a catalog that release 0.1.0 wrote, its answers replay as given, and today's rules hold from now on."""

import json
import tarfile

import netCDF4
import pytest

from tests.fixtures.contracts import answer_breaks
from tests.fixtures.selection import FOLDER, QUESTIONS, SETTINGS, ask
from tests.reference import HOUR, at
from tests.reference_site import DAY_0, input_of
from tests.serving import eventually
from tests.threaded_server import ThreadedServer

GIVEN = json.loads((FOLDER / "answers.json").read_text())


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    with tarfile.open(FOLDER / "data.tar.xz") as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("upgraded"), filter="data")
    with ThreadedServer(folder / "data", **SETTINGS) as server:
        yield server


def summary(answer, question):
    """The status of the question's input, and then each file's validity in hours."""
    found = input_of(answer, QUESTIONS[question][-1])
    files = [file for product in found["products"] for file in product["files"]]
    ends = [(file["validity_start"], file["validity_stop"]) for file in files]
    return found["status"], *(tuple(end and (at(end) - DAY_0) / HOUR for end in pair) for pair in ends)


@pytest.mark.parametrize("question", QUESTIONS)
def test_answer_replays_exactly_as_it_was_given(upgraded, question):
    replayed = ask(upgraded, question, as_of=GIVEN[question]["as_of"])
    assert list(answer_breaks(GIVEN[question], replayed)) == []


OPEN, LATER, OLD = (None, None), (-24, None), (-24_000, -23_976)


@pytest.mark.parametrize(
    ("question", "then", "now"),
    [
        ("tables", ("nominal", OPEN, LATER), ("nominal", LATER)),
        ("elevation", ("nominal", OPEN, LATER), ("nominal", OPEN, LATER)),
        ("table as a fallback", ("fallback", OPEN, LATER), ("fallback", LATER)),
        ("own tables", ("nominal", OPEN, LATER), ("nominal", LATER)),
        ("own spacing", ("absent",), ("nominal", (6, 12), (18, 24))),
        ("old irradiance", ("nominal", OLD), ("fallback", OLD)),
        ("old soft calibration", ("nominal", OLD), ("fallback", OLD)),
        ("overlapping runs", ("nominal", (3, 12), (9, 18)), ("nominal", (3, 6), (9, 18))),
    ],
)
def test_new_rule_holds_from_the_upgrade_on(upgraded, question, then, now):
    assert (summary(GIVEN[question], question), summary(ask(upgraded, question), question)) == (then, now)


def test_impact_of_the_upgrade_is_where_a_table_no_longer_serves(upgraded):
    since = {"from": GIVEN["own tables"]["as_of"]}
    periods = upgraded.get("/impact", mission="GOME2", mode="NRTI", **since)["periods"]
    assert [(it["start"], it["stop"]) for it in periods] == [("2021-02-28T00:00:00Z", None)]


def test_runs_that_overlapped_before_the_upgrade_get_their_shortened_files(upgraded):
    def steps_in_the_older_file():
        older = input_of(ask(upgraded, "delivered runs"), "AUX_MET_TP")["products"][0]["files"][0]
        with netCDF4.Dataset(
            "file", memory=upgraded.download(older | {"url": upgraded.url + older["url"]})
        ) as file:
            return len(file["time"])

    eventually(lambda: steps_in_the_older_file() == 2)
    replayed = ask(upgraded, "delivered runs", as_of=GIVEN["delivered runs"]["as_of"])
    assert list(answer_breaks(GIVEN["delivered runs"], replayed)) == []
