"""The reports under greatest ages, other origins, another step spacing, and dates that cannot be right."""

import random
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from tests.reports.schedules import DAY, HOUR, TICK, activate_tables, entry, register, resolve_all, year
from tests.threaded_server import ThreadedServer

PACK = """
name = "XYZ"
modes = ["OFFL"]
[forecast]
offline_steps = [6, 12]
split_after = 12
[types.WINDS]
period = "steps"
[types.GAINS]
[processors.MIDDLE]
inputs = ["FOR GAINS SELECT LatestValidityClosest(2 h, 0) MAXAGE(3 h)"]
[processors.START]
inputs = ["FOR GAINS SELECT ClosestStartValidity(2 h, 0) MAXAGE(3 h)"]
[processors.STOP]
inputs = ["FOR GAINS SELECT ClosestStopValidity(0, 2 h) MAXAGE(3 h)"]
[processors.BEFORE]
inputs = ["FOR GAINS SELECT LatestValidityBefore MAXAGE(3 h)"]
[processors.WIND]
inputs = ["FOR WINDS SELECT ValIntersect(6 h, 6 h) MAXAGE(15 h)"]
"""
NOW = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    (packs := tmp_path_factory.mktemp("time") / "data" / "packs").mkdir(parents=True)
    (packs / "xyz.toml").write_text(PACK)
    with ThreadedServer(packs.parent, RETENTION_EVERY="0") as server:
        activate_tables(server)
        yield server


def register_own(server, type_, spans):
    def own(start, stop, generated):
        times = {"validity_start": start, "validity_stop": stop, "generated_at": generated}
        name = f"{type_}_{start:%Y%m%d%H}"
        return {"name": name, "url": f"file:///{name}", "type": type_} | {k: str(t) for k, t in times.items()}

    register(server, [own(*span) for span in spans], mission="XYZ")


def test_outlook_changes_where_the_resolver_does_under_each_greatest_age(server):
    rng, first = random.Random(1), year(1990)
    starts = [first + number * HOUR for number in rng.sample(range(96), 8)]
    register_own(server, "GAINS", [(start, start + rng.choice([1, 2, 7]) * HOUR, start) for start in starts])
    runs = [first + hours * HOUR for hours in (0, 12, 36, 48)]
    register_own(server, "WINDS", [(run + 6 * HOUR, run + 12 * HOUR, run) for run in runs])
    # Every end is a whole hour, so halfway between two is a whole half hour.
    edges = [first + number * HOUR / 2 for number in range(-20, 240)]
    outlooks = server.get("/outlook", mission="XYZ", at=(edges[0] + TICK).isoformat())["outlooks"]
    assert len(outlooks) == 5
    for it in outlooks:
        answers = resolve_all(
            server, it["processor"], "OFFL", [(t + TICK,) * 2 for t in edges], mission="XYZ"
        )
        pairs = zip(edges[1:], pairwise(answer["status"] for answer in answers), strict=True)
        expected = [(edge, new) for edge, (old, new) in pairs if old != new]
        assert [(datetime.fromisoformat(c["at"]), c["status"]) for c in it["changes"]] == expected
        assert "degraded" in dict(expected).values()


def test_pause_of_the_packs_spacing_is_no_gap(server):
    first = year(1991)
    runs = [first + hours * HOUR for hours in (0, 12)]
    register_own(server, "WINDS", [(run + 6 * HOUR, run + 12 * HOUR, run) for run in runs])
    period = {"start": (first + 6 * HOUR).isoformat(), "stop": (first + DAY).isoformat()}
    assert server.get("/coverage", mission="XYZ", type="WINDS", **period)["types"][0]["fraction"] == 1


def seen_by_operators(server, type_):
    """What the coverage, the outlook, the metrics and the status page say of a type."""
    answer = server.get("/coverage", type=type_, start=str(NOW - 60 * DAY), stop=str(NOW + DAY))
    metrics = server.api.get(f"{server.url}/metrics").text.splitlines()
    overdue, left = (
        next(float(line.split()[-1]) for line in metrics if line.startswith(name) and type_ in line)
        for name in ("auxstage_overdue_deliveries", "auxstage_coverage_left_seconds")
    )
    return {
        "late": answer["overdue"],
        "gaps": [gap["start"] for gap in answer["types"][0]["gaps"]],
        "overdue": overdue,
        "days left": round(left / 86400),
        "on the status page": server.api.get(f"{server.url}/").text.count(type_),
    }


@pytest.mark.parametrize(
    ("file_class", "type_", "start", "stop"),
    [
        ("OFFL", "L1B_IR_UVN", year(2117), year(2117) + DAY),
        ("OFFL", "L1B_IR_SIR", NOW + 200 * DAY, NOW + 201 * DAY),
        ("OPER", "AUX_CTMCH4", NOW - 20 * DAY, year(2117)),
        ("OPER", "AUX_CTMANA", year(2117), year(2117) + DAY),
    ],
    ids=["next century", "next year", "only the stop", "daily"],
)
def test_wrong_date_hides_no_gap(server, file_class, type_, start, stop):
    last = NOW.replace(hour=0) - 30 * DAY
    register(server, [entry(file_class, type_, last, last + DAY, last)])
    before = seen_by_operators(server, type_)
    assert (before["overdue"] > 0, before["days left"] < -28) == (True, True)
    register(server, [entry(file_class, type_, start, stop, last)])
    after = seen_by_operators(server, type_)
    assert min(before.pop("on the status page"), after.pop("on the status page")) > 0
    assert after == before
