import random
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import event

from auxstage.baselines import activation
from auxstage.catalog import files, registrations, removals
from auxstage.errors import ConflictError
from auxstage.lifecycle import retention
from auxstage.selection.products import File, Product
from tests.forecast_files import RUN, assert_holds, geopotential, profile, read, surface
from tests.forecasts.test_assembly import spans
from tests.inputs import archive, model_output, name_of, soft_calibration
from tests.lifecycle.test_withdrawal import change, reinstate, withdraw

pytestmark = pytest.mark.both_backends

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
NEXT = RUN + 12 * HOUR
OFFLINE_STEPS = (3, 6, 9, 12)


class Clock:
    def __init__(self):
        self.now, self.fuse = RUN + 6 * HOUR, None

    def __call__(self):
        """With a fuse, it ends the work at that transaction, as a crash would."""
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse < 0:
                self.fuse = None
                raise SystemExit
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def ground(open_ground, clock):
    return open_ground(clock=clock, keep_raw="3d")


def steps(*hours, run=RUN):
    return b"".join(profile(hour, run=run) for hour in hours)


def after(ground, clock, length, **options):
    clock.now += length + timedelta(seconds=1)
    return retention.apply(ground.deployment, "anna", **options)


def stored(ground, folder="files"):
    return set(map(ground.local, (it.key for it in ground.deployment.store.listing(folder))))


def needed(ground):
    return {ground.path(file) for product in ground.products(None) for file in product.files}


def space(ground):
    found = (path.stat() for path in stored(ground) | stored(ground, "deliveries"))
    return sum({status.st_ino: status.st_size for status in found}.values())


def two_runs(ground):
    ground.deliver(steps(*OFFLINE_STEPS, 15))
    ground.deliver(steps(3, run=NEXT))


def test_selection_ends_first_and_the_bytes_go_after_the_grace(ground, clock):
    clock.now = RUN + 20 * HOUR
    two_runs(ground)
    then, before = clock.now + HOUR, ground.products()
    assert not after(ground, clock, 47 * HOUR).expired
    dry = after(ground, clock, HOUR, dry_run=True)
    assert ground.products() == before
    done = after(ground, clock, 0 * HOUR)
    assert (done.expired, done.kept) == (dry.expired, dry.kept)
    assert [verdict.reason for verdict in done.kept] == ["It is the newest run."]
    assert ground.products() == before[1:]
    assert after(ground, clock, 23 * HOUR).purged.size == 0

    size, dry = space(ground), after(ground, clock, HOUR, dry_run=True)
    assert after(ground, clock, 0 * HOUR).purged == dry.purged
    assert dry.purged.size == size - space(ground)
    assert (stored(ground), stored(ground, "deliveries")) == (needed(ground), set())
    assert ground.products(as_of=then) == before


def test_late_deliveries_for_an_expired_run_publish_only_what_has_bytes(ground, clock):
    content = b"".join(map(surface, OFFLINE_STEPS))
    ground.deliver(content)
    ground.deliver(surface(3, run=NEXT))
    for _ in range(2):
        after(ground, clock, 2 * DAY)
    assert "has expired" in ground.deliver(content).warnings[0]
    for late in (content + bytes(8), geopotential(), surface(6, offset=1), surface(18)):
        assert ground.deliver(late).state == "done"
    assert spans(ground.products(generated_at=RUN)) == [(18, 18)]
    offline = ground.path(ground.products("OFFL")[0].files[0])
    corrected = b"".join(surface(step, [134], offset=step == 6) for step in OFFLINE_STEPS)
    assert_holds(offline, corrected, "sp")
    assert "z" in read(offline)
    for _ in range(2):
        after(ground, clock, 2 * DAY)
    assert stored(ground) == needed(ground)


def test_offline_file_that_a_late_level_displaces_keeps_its_bytes_for_its_successor(ground, clock):
    two_runs(ground)
    (offline,) = ground.products("OFFL")
    for _ in range(3):
        after(ground, clock, 4 * DAY)
    warnings = ground.deliver(profile(3, levels=(136,))).warnings
    assert any(f"{offline.name} is no longer selected" in warning for warning in warnings)
    for _ in range(3):
        after(ground, clock, 4 * DAY)
    assert ground.products("OFFL") == []
    ground.deliver(b"".join(profile(hour, levels=(136,)) for hour in OFFLINE_STEPS[1:]))
    (successor,) = ground.products("OFFL")
    assert read(ground.path(successor.files[0]))["lev"].tolist() == [136, 137]
    after(ground, clock, 4 * DAY)
    assert not ground.path(offline.files[0]).exists()


def test_run_before_is_kept_to_stand_in_for_a_withdrawn_offline_file(ground, clock):
    ground.deliver(steps(*OFFLINE_STEPS, 15, 18, 21, 24))
    for run in (NEXT, NEXT + 12 * HOUR):
        ground.deliver(steps(*OFFLINE_STEPS, run=run))
    withdraw(ground, ground.products("OFFL")[1])
    after(ground, clock, 4 * DAY)
    (kept,) = ground.products(generated_at=RUN)
    assert (kept.validity_start, kept.validity_stop) == (NEXT + 3 * HOUR, NEXT + 12 * HOUR)


def test_late_step_completes_the_offline_file_of_an_expired_run(open_ground, clock):
    ground = open_ground(clock=clock, met_levels="1,137")
    whole = [profile(step, (1, 137)) for step in OFFLINE_STEPS]
    ground.deliver(b"".join(whole[:3]) + profile(12, [1]) + profile(15, (1, 137)) + profile(18, [1]))
    ground.deliver(profile(3, (1, 137), run=NEXT))
    for _ in range(2):
        after(ground, clock, 2 * DAY)
    assert (spans(ground.products(generated_at=RUN)), len(ground.waits())) == ([(3, 9)], 1)
    ground.deliver(profile(12, [137]))
    assert_holds(ground.path(ground.products("OFFL")[0].files[0]), b"".join(whole))


def test_withdrawn_run_can_be_reinstated_until_it_expires(ground, clock):
    two_runs(ground)
    run = ground.products()[0]
    clock.now += DAY
    withdraw(ground, run)
    after(ground, clock, 1.5 * DAY)
    assert all(ground.path(file).exists() for file in reinstate(ground, run).record.product.files)
    withdraw(ground, run)
    for _ in range(2):
        after(ground, clock, 2 * DAY)
    assert stored(ground) == needed(ground)
    with pytest.raises(ConflictError, match="expired at"):
        reinstate(ground, run)


def test_pinned_bytes_stay_and_other_corrected_ones_go_with_their_delivery(ground, clock):
    contents, name = [soft_calibration(seed) for seed in range(3)], name_of("AUX_O3PPWL")
    ground.deliver(contents[0], name)
    change(ground, activation.pin, ground.products(None)[0])
    change(ground, activation.remove, [name])
    for content in contents[1:]:
        ground.deliver(content, name)
    # On disk, the file and its delivery are two names for the same bytes.
    size = len(contents[1]) * (2 if ground.deployment.settings.store_url else 1)
    assert after(ground, clock, 3 * DAY, dry_run=True).purged.size == size
    assert after(ground, clock, 0 * DAY).purged.size == size
    for folder in ("files", "deliveries"):
        assert {path.read_bytes() for path in stored(ground, folder)} == {contents[0], contents[2]}
    assert ground.deliver(contents[1], name).state == "duplicate"
    assert ground.path(ground.products(None)[0].files[0]).read_bytes() == contents[2]


def test_last_product_of_a_fallback_type_stays_and_shared_bytes_go_last(open_ground, clock, tmp_path):
    (tmp_path / "packs").mkdir()
    (tmp_path / "packs" / "own.toml").write_text(PACK)
    ground, days = open_ground(clock=clock, packs=tmp_path / "packs"), []
    for number in range(3):
        name, content = model_output(
            "AUX_CTMFCT", RUN.replace(hour=0) - (4 - number) * DAY, RUN - (9 - number) * DAY
        )
        days.append((name.replace("S5P", "OWN"), content))
    ground.deliver(archive(days[:2]), "first.tar")
    ground.deliver(archive(days[1:]), "second.tar")
    first, second = ground.products(None)
    assert withdraw(ground, second).related == [first]
    reinstate(ground, second)
    assert [verdict.stored.product for verdict in after(ground, clock, DAY).expired] == [first]
    done = after(ground, clock, DAY)
    assert ([verdict.remainder for verdict in done.kept], done.purged.files) == ([second], 1)
    assert stored(ground) == needed(ground)

    assert "is expired" in ground.deliver(archive(days[:2], "zip"), "first.zip").warnings[0]
    after(ground, clock, DAY)
    assert stored(ground) == needed(ground)
    ground.deliver(archive(days), "both.tar")
    assert len(needed(ground)) == 3
    assert stored(ground) == needed(ground)


PACK = """
name = "OWN"
title = "A mission of one type"
file_classes = ["OPER"]
modes = ["NRTI"]
[types.AUX_CTMFCT]
period = "days"
retention = { OPER = "1d" }
[[rules]]
rule = "FOR AUX_CTMFCT SELECT LatestValCover(0, 0) OR LatestValidityBefore"
[processors.READER]
modes = ["NRTI"]
inputs = ["AUX_CTMFCT"]
"""


def test_last_product_stays_for_a_mission_that_borrows_its_type(open_ground, clock, tmp_path):
    (packs := tmp_path / "packs").mkdir()
    lender, _, rules = PACK.partition("[[rules]]")
    borrower = 'name = "TWO"\ntitle = "Borrows"\nmodes = ["NRTI"]\nborrows.OWN = ["AUX_CTMFCT"]\n[[rules]]'
    (packs / "own.toml").write_text(lender)
    (packs / "two.toml").write_text(borrower + rules)
    ground = open_ground(clock=clock, packs=packs)
    name, content = model_output("AUX_CTMFCT", RUN.replace(hour=0), RUN)
    ground.deliver(content, name.replace("S5P", "OWN"))
    (kept,) = after(ground, clock, 9 * DAY).kept
    assert kept.reason == "It is the last of its type, and a rule falls back on it."


def test_bytes_wait_for_a_delivery_that_is_at_work(ground, clock):
    two_runs(ground)
    waiting = ground.receive(profile(6, offset=1))
    after(ground, clock, 2 * DAY)
    assert after(ground, clock, 2 * DAY).purged.files == 0
    ground.process(waiting)
    after(ground, clock, 4 * DAY)
    assert stored(ground) == needed(ground)


def test_passes_that_crash_at_every_point_in_turn_leave_nothing_wrong(open_ground, clock):
    ground = open_ground(clock=clock, expiry_grace="0", keep_raw="0")
    two_runs(ground)
    clock.now += 3 * DAY
    ever = [file for product in ground.products(None) for file in product.files]
    for fuse in range(100):
        clock.fuse = fuse
        try:
            retention.apply(ground.deployment, "anna")
            break
        except SystemExit:
            with ground.catalog.read() as tx:
                assert {ground.path(file) for file in set(ever) - files.purged(tx, ever)} <= stored(ground)
    clock.fuse = None
    assert fuse > 5
    assert spans(ground.products()) == [(15, 15)]
    assert (stored(ground), stored(ground, "deliveries")) == (needed(ground), set())


def test_schedule_keeps_its_interval_and_zero_is_off(open_ground, clock):
    ground = open_ground(clock=clock, retention_every="3d")
    two_runs(ground)
    chores = [
        retention.periodic_pass(it.deployment)
        for it in (ground, open_ground(clock=clock, retention_every="0"))
    ]
    counts = []
    for days in (0, 2.5, 1):
        clock.now += days * DAY
        for chore in chores:
            chore()
        counts.append(len(ground.products()))
    assert counts == [2, 2, 1]


@pytest.mark.disk_only
def test_pass_does_no_more_work_beside_a_large_archive(open_ground, clock):
    def instructions(count):
        ground, ticks = open_ground(f"of {count}", clock=clock, expiry_grace="0"), []
        two_runs(ground)
        times = [RUN + (30 + number) * sign * DAY for number in range(count) for sign in (-1, 1)]
        archived = [
            Product(
                str(t), str(t), "S5P", "AUX_MET_TP", "OFFL", t, t, t, (File("f", 1, None, t, t, "file:///f"),)
            )
            for t in times
        ]
        with ground.catalog.write() as tx:
            registrations.add(tx, registrations.Batch(list(map(registrations.Version, archived))))
        with ground.catalog.read() as tx:
            engine = tx.connection.engine
        event.listen(engine, "checkout", lambda it, *_: it.set_progress_handler(lambda: ticks.append(1), 100))
        assert after(ground, clock, 3 * DAY).purged.files == 5
        ground.deliver(profile(18))
        return len(ticks)

    assert instructions(3000) < 2 * instructions(1)


@pytest.mark.parametrize("seed", [1])
def test_days_of_forecasts_leave_what_a_plain_reference_keeps(ground, clock, seed):
    dice, horizon = random.Random(seed), range(3, 28, 3)
    fates = ["whole"] * 4 + ["lost", "cut short", "withdrawn", "whole"]
    dice.shuffle(fates)
    # Each step that can be selected, and when its run arrived.
    alive, arrived, offline, spoilt = set(), {}, set(), set()
    for number, fate in enumerate([*fates, "whole", *["lost"] * 8]):
        run = RUN + number * 12 * HOUR
        clock.now = run + dice.randrange(6, 10) * HOUR + timedelta(minutes=30 - number)
        hours = {"lost": [], "cut short": [3, 6]}.get(fate, horizon)
        with ThreadPoolExecutor(1) as beside:
            delivering = beside.submit(ground.deliver, steps(*hours, run=run)) if hours else None
            retention.apply(ground.deployment, "anna")
        if delivering:
            assert delivering.result().state == "done"
            arrived[run] = clock.now
            alive |= {(run, run + hour * HOUR) for hour in hours}
        if fate == "whole":
            offline |= {run + hour * HOUR for hour in OFFLINE_STEPS}
        if fate == "withdrawn":
            withdraw(ground, *ground.products("OFFL", generated_at=run))
            spoilt |= {(run, run + hour * HOUR) for hour in OFFLINE_STEPS}
        after(ground, clock, 0 * HOUR)

        for old in [it for it in arrived if clock.now - arrived[it] >= 2 * DAY and it != max(arrived)]:
            wanted = [
                time
                for its_run, time in alive
                if its_run == old
                and time not in offline
                and all(r <= old for r, t in alive - spoilt if t == time)
            ]
            alive -= {
                (r, t) for r, t in alive if r == old and not (wanted and min(wanted) <= t <= max(wanted))
            }
        assert {(p.generated_at, file.validity_start) for p in ground.products() for file in p.files} == alive
        assert needed(ground) <= stored(ground)
    after(ground, clock, 2 * DAY)
    with ground.catalog.read() as tx:
        (out,) = removals.withdrawn(tx)
    assert stored(ground) == needed(ground) | {ground.path(out.product.files[0])}
    assert len(alive) < 2 * len(horizon) + 4 * len(OFFLINE_STEPS)
