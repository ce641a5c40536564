import json
import random
from contextlib import closing

import pytest

from auxstage.missions.packs import PackError, load_missions
from auxstage.reports.coverage import scheduled_series
from auxstage.selection.windows import to_micros
from tests.reports.timelines import S5P, Timeline, at, hour
from tests.serving import invoke
from tests.threaded_server import ThreadedServer


@pytest.fixture
def timeline(tmp_path):
    with closing((made := Timeline(tmp_path / "catalog")).catalog):
        yield made


def holes(listed):
    return [(hour(start), hour(stop), state) for start, stop, state in listed]


def missing(found):
    return [(hour(delivery.time), delivery.state) for delivery in found.missing]


def test_pause_between_offline_files_is_no_gap_but_a_missing_run_is(timeline):
    timeline.runs("OFFL", 0, 12, 36)
    timeline.now = 50
    found = timeline.coverage(0, 60)
    assert holes(found.gaps) == [(24, 39, "missing")]
    assert holes(found.blanks) == [(0, 3, "before_first"), (48, 60, "not_due")]
    assert missing(found) == [(24, "overdue")]
    assert timeline.coverage(12.5, 14).fraction == 1


def test_run_is_overdue_from_its_due_time_although_others_cover_for_it(timeline):
    timeline.runs("NRTI", 0)
    timeline.now = 20.99
    assert timeline.alarms() == []
    timeline.now = 21
    assert timeline.alarms() == [12]
    timeline.runs("NRTI", 24)
    assert (timeline.alarms(), timeline.coverage(0, 80).gaps) == ([12], [])
    timeline.add("AUX_MET_TP", "NRTI", (15, 30, 12), (36, 60, 12))
    assert timeline.alarms() == [12]
    timeline.add("AUX_MET_TP", "NRTI", (33, 33, 12))
    assert timeline.alarms() == []


def test_lost_run_is_not_overdue_from_its_declaration_on(timeline):
    timeline.runs("OFFL", 0, 24)
    timeline.now = 40
    timeline.lose(12)
    found, before = timeline.coverage(0, 40), timeline.coverage(0, 40, as_of=39)
    assert (holes(found.gaps), missing(found), timeline.alarms()) == ([(12, 27, "lost")], [(12, "lost")], [])
    assert (holes(before.gaps), missing(before)) == ([(12, 27, "missing")], [(12, "overdue")])
    assert holes(timeline.coverage(25, 26).gaps) == [(25, 26, "lost")]


def test_gap_is_not_lost_while_one_of_its_runs_may_still_come(timeline):
    timeline.runs("OFFL", 0, 36)
    timeline.now = 50
    timeline.lose(12)
    assert (holes(timeline.coverage(0, 50).gaps), timeline.alarms()) == ([(12, 39, "missing")], [24])


def test_what_retention_removed_is_not_overdue_but_what_was_withdrawn_is(timeline):
    ids = timeline.runs("NRTI", *range(0, 120, 12))
    timeline.now = 120
    timeline.end("expired", *ids[:7])
    found = timeline.coverage(3, 120)
    assert (found.gaps, found.missing, holes(found.blanks)) == ([], [], [(3, 87, "expired")])
    timeline.end("withdrawn", ids[8])
    assert timeline.alarms() == [96]


def test_irradiance_has_no_gap_between_two_days_and_is_overdue_after_three(timeline):
    timeline.add("L1B_IR_UVN", "OFFL", *((n * 25.5, n * 25.5 + 1.5) for n in (0, 1, 2, 4)))
    timeline.now = 175
    assert holes(timeline.coverage(0, 175, "L1B_IR_UVN").gaps) == [(52.5, 102, "missing")]
    assert timeline.alarms() == []
    timeline.now = 176
    assert timeline.alarms() == [103.5]


def test_tm5_is_overdue_before_it_runs_out(timeline):
    timeline.add("AUX_CTMFCT", "OPER", (0, 120))
    timeline.now = 47
    assert timeline.alarms() == []
    timeline.now = 50
    found = timeline.coverage(0, 200, "AUX_CTMFCT")
    assert (timeline.alarms(), missing(found)) == ([120], [(120, "overdue")])


def test_type_that_never_had_data_raises_no_alarm(timeline):
    timeline.runs("TEST", 0)
    timeline.now = 1000
    found = timeline.coverage(0, 1000, "AUX_NISE__")
    assert (timeline.alarms(), found.gaps, found.fraction) == ([], (), 0)


def test_alarm_for_a_day_that_never_came_ends_but_the_gap_stays(timeline):
    timeline.add("AUX_NISE__", "OPER", *((day * 24, day * 24 + 24) for day in range(10) if day != 1))
    timeline.now = 24 + 60 + 72
    assert timeline.alarms() == [24]
    timeline.now += 1
    assert (timeline.alarms(), missing(timeline.coverage(0, 100, "AUX_NISE__"))) == ([], [(24, "overdue")])


@pytest.mark.parametrize(("now", "until"), [(5, 24), (13, 24), (30, 24), (40, 48), (99, 48)])
def test_coverage_left_ends_at_the_next_gap(timeline, now, until):
    timeline.runs("OFFL", 0, 12, 36)
    timeline.now = 1
    with timeline.catalog.read() as tx:
        (series,) = scheduled_series(timeline.cache, tx, S5P)
        assert hour(series.covered_until(to_micros(at(now)))) == until


def test_long_lists_keep_the_latest_and_say_so(timeline):
    timeline.runs("OFFL", *range(0, 240, 24))
    timeline.now = 230
    found = timeline.coverage(0, 230, most=2)
    assert (found.truncated, missing(found)) == (True, [(180, "overdue"), (204, "overdue")])
    assert not timeline.coverage(0, 230).truncated


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(12))
def test_gaps_and_overdue_runs_equal_a_count_of_every_step(timeline, seed):
    rng, file_class = random.Random(seed), ("OFFL", "NRTI")[seed % 2]
    length, known, lost = 12 if file_class == "OFFL" else 48, [], {}
    for run in range(0, 360, 12):
        timeline.now = run + 7
        cuts = sorted(rng.choices(range(3, length + 1, 3), k=2))
        for a, b in rng.choice([[], [], [(3, length)], [(3, length)], [(3, cuts[0]), (cuts[1], length)]]):
            (name,) = timeline.add("AUX_MET_TP", file_class, (run + a, run + b, run))
            known.append([name, run, range(run + a, run + b + 1, 3), timeline.now, 1e9])
        if known and rng.random() < 0.2 and (victim := rng.choice(known))[4] == 1e9:
            timeline.end("withdrawn", victim[0])
            victim[4] = timeline.now
        if rng.random() < 0.3:
            timeline.lose(run - 12)
            lost[run - 12] = timeline.now
    timeline.now = 500
    for _ in range(40):
        now, (lo, hi) = rng.randrange(100, 420) + 0.25, sorted(rng.sample(range(-20, 450), 2))
        steps = {(run, t) for _, run, times, since, until in known if since < now < until for t in times}
        times = {t for _, t in steps}
        first = min(times[0] for _, _, times, since, _ in known if since < now)
        kept = [run for run in range(0, 500, 12) if file_class == "OFFL" or run + 48 > now]
        due = [run for run in kept if run + 9 < now]
        end = max([*times, due[-1] + length])
        open_hours = {h for h in range(lo, hi) if not {h // 3 * 3, h // 3 * 3 + 3} <= times}
        expected = [
            (run, "lost" if lost.get(run, 1e9) < now else "overdue")
            for run in due
            if run + 3 >= first and run + 3 <= hi and run + length >= lo
            if any((run, run + step) not in steps for step in range(3, length + 1, 3))
        ]
        found = timeline.coverage(lo, hi, as_of=now)
        gaps, blanks = (
            {h for a, b, _ in holes(listed) for h in range(int(a), int(b))}
            for listed in (found.gaps, found.blanks)
        )
        assert gaps == {h for h in open_hours if max(first, kept[0] + 3) <= h < end}
        assert blanks == open_hours - gaps
        assert found.fraction == pytest.approx(1 - len(open_hours) / (hi - lo))
        assert missing(found) == expected


def test_operator_replaces_a_schedule(tmp_path):
    (tmp_path / "site.toml").write_text('name = "S5P"\nschedules = [{ types = ["aux_nise"] }]')
    assert load_missions(tmp_path).named("S5P").schedules["AUX_NISE__", "OPER"].due is None


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('types = ["AUX_NICE"]', "AUX_NISE__"),
        ('types = ["REF_DEM"]', "semi-static"),
        ('types = ["AUX_NISE", "AUX_NISE"]', "also scheduled"),
        ('types = ["AUX_NISE"], every = "1d"', "needs covers and due"),
        ('types = ["AUX_NISE"], by_run = true', "Add every"),
        ('types = ["AUX_NISE"], every = "0", covers = ["0", "1d"], due = "0"', "less than a minute"),
        ('types = ["AUX_NISE"], every = "1d", covers = ["1d", "0"], due = "0"', "Swap"),
    ],
)
def test_mistake_in_a_schedule_names_its_place(tmp_path, table, complaint):
    (tmp_path / "site.toml").write_text(f'name = "S5P"\nschedules = [{{ {table} }}]')
    with pytest.raises(PackError, match=rf"site.toml: schedules\[1\].*{complaint}"):
        load_missions(tmp_path)


def test_route_and_command_show_gaps_and_count_tables_by_the_baseline(tmp_path):
    def register(*names, **query):
        entries = [{"name": name, "url": f"file:///{name}"} for name in names]
        server.api.post("/products", json=entries, params=query).raise_for_status()

    period = {"start": "2020-01-01", "stop": "2020-01-03"}
    with ThreadedServer(tmp_path / "data") as server:
        assert server.get("/coverage")["types"] == []
        register(
            *(f"S5P_OFFL_AUX_MET_TP_2020010{d}T030000_2020010{d}T120000_2020010{d}T000000.nc" for d in "12")
        )
        register("S5P_OPER_REF_DEM____00000000T000000_99999999T999999_20200101T000000.nc")
        register("S5P_OPER_REF_DEM____20200102T000000_99999999T999999_20200101T000000.nc", activate=True)
        answer = server.get("/coverage", **period)
        everything = server.get("/coverage", start="0001-01-01", stop="9999-12-31", limit=2)
        refused = server.api.get("/coverage", params={"start": "2020-01-02", "stop": "2020-01-01"})
        command = ("coverage", "--data", server.data, "--start", period["start"], "--stop", period["stop"])
        text, document = invoke(*command).stdout, json.loads(invoke(*command, "--json").stdout)
    forecast, table = answer["types"]
    gap = {"start": "2020-01-01T12:00:00Z", "stop": "2020-01-02T03:00:00Z", "state": "missing"}
    assert forecast["gaps"][0] == gap
    assert [each["due"] for each in answer["overdue"]] == ["2020-01-01T21:00:00Z", "2020-01-02T21:00:00Z"]
    assert (table["modes"], table["fraction"]) == (["NRTI", "OFFL", "RPRO"], 0.5)
    assert (everything["types"][0]["truncated"], refused.status_code) == (True, 422)
    assert "AUX_MET_TP OFFL 2020-01-01T12:00:00Z 2020-01-02T03:00:00Z missing" in " ".join(text.split())
    assert document["types"] == answer["types"]
