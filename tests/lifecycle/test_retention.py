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
from tests.forecast_files import RUN, assert_holds, geopotential, profile, read, spans, surface
from tests.inputs import archive, model_output, name_of, soft_calibration
from tests.lifecycle.operator_actions import change, reinstate, withdraw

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
def service(open_service, clock):
    return open_service(clock=clock, keep_raw="3d")


def steps(*hours, run=RUN):
    return b"".join(profile(hour, run=run) for hour in hours)


def after(service, clock, length, **options):
    clock.now += length + timedelta(seconds=1)
    return retention.apply(service.deployment, "anna", **options)


def stored(service, folder="files"):
    return set(map(service.local, (it.key for it in service.deployment.store.listing(folder))))


def needed(service):
    return {service.path(file) for product in service.products(None) for file in product.files}


def space(service):
    found = (path.stat() for path in stored(service) | stored(service, "deliveries"))
    return sum({status.st_ino: status.st_size for status in found}.values())


def two_runs(service):
    service.deliver(steps(*OFFLINE_STEPS, 15))
    service.deliver(steps(3, run=NEXT))


def test_selection_ends_first_and_the_bytes_go_after_the_grace(service, clock):
    clock.now = RUN + 20 * HOUR
    two_runs(service)
    then, before = clock.now + HOUR, service.products()
    assert not after(service, clock, 47 * HOUR).expired
    dry = after(service, clock, HOUR, dry_run=True)
    assert service.products() == before
    done = after(service, clock, 0 * HOUR)
    assert (done.expired, done.kept) == (dry.expired, dry.kept)
    assert [decision.reason for decision in done.kept] == ["It is the newest run."]
    assert service.products() == before[1:]
    assert after(service, clock, 23 * HOUR).purged.size == 0

    size, dry = space(service), after(service, clock, HOUR, dry_run=True)
    assert after(service, clock, 0 * HOUR).purged == dry.purged
    assert dry.purged.size == size - space(service)
    assert (stored(service), stored(service, "deliveries")) == (needed(service), set())
    assert service.products(as_of=then) == before


@pytest.mark.slow
def test_late_deliveries_for_an_expired_run_publish_only_what_has_bytes(service, clock):
    content = b"".join(map(surface, OFFLINE_STEPS))
    service.deliver(content)
    service.deliver(surface(3, run=NEXT))
    for _ in range(2):
        after(service, clock, 2 * DAY)
    assert "has expired" in service.deliver(content).warnings[0]
    for late in (content + bytes(8), geopotential(), surface(6, offset=1), surface(18)):
        assert service.deliver(late).state == "done"
    assert spans(service.products(generated_at=RUN)) == [(18, 18)]
    offline = service.path(service.products("OFFL")[0].files[0])
    corrected = b"".join(surface(step, [134], offset=step == 6) for step in OFFLINE_STEPS)
    assert_holds(offline, corrected, "sp")
    assert "z" in read(offline)
    # What the correction displaced is kept for a week.
    for _ in range(2):
        after(service, clock, 4 * DAY)
    assert stored(service) == needed(service)


@pytest.mark.slow
def test_offline_file_that_a_late_level_displaces_keeps_its_bytes_for_its_successor(service, clock):
    two_runs(service)
    (offline,) = service.products("OFFL")
    for _ in range(3):
        after(service, clock, 4 * DAY)
    warnings = service.deliver(profile(3, levels=(136,))).warnings
    assert any(f"{offline.name} is no longer selected" in warning for warning in warnings)
    for _ in range(3):
        after(service, clock, 4 * DAY)
    assert service.products("OFFL") == []
    service.deliver(b"".join(profile(hour, levels=(136,)) for hour in OFFLINE_STEPS[1:]))
    (successor,) = service.products("OFFL")
    assert read(service.path(successor.files[0]))["lev"].tolist() == [136, 137]
    after(service, clock, 4 * DAY)
    assert not service.path(offline.files[0]).exists()


@pytest.mark.slow
def test_run_before_is_kept_to_stand_in_for_a_withdrawn_offline_file(service, clock):
    service.deliver(steps(*OFFLINE_STEPS, 15, 18, 21, 24))
    for run in (NEXT, NEXT + 12 * HOUR):
        service.deliver(steps(*OFFLINE_STEPS, run=run))
    withdraw(service, service.products("OFFL")[1])
    after(service, clock, 4 * DAY)
    (kept,) = service.products(generated_at=RUN)
    assert (kept.validity_start, kept.validity_stop) == (NEXT + 3 * HOUR, NEXT + 12 * HOUR)


@pytest.mark.slow
def test_late_step_completes_the_offline_file_of_an_expired_run(open_service, clock):
    service = open_service(clock=clock, met_levels="1,137")
    whole = [profile(step, (1, 137)) for step in OFFLINE_STEPS]
    service.deliver(b"".join(whole[:3]) + profile(12, [1]) + profile(15, (1, 137)) + profile(18, [1]))
    service.deliver(profile(3, (1, 137), run=NEXT))
    for _ in range(2):
        after(service, clock, 2 * DAY)
    assert (spans(service.products(generated_at=RUN)), len(service.waits())) == ([(3, 9)], 1)
    service.deliver(profile(12, [137]))
    assert_holds(service.path(service.products("OFFL")[0].files[0]), b"".join(whole))


def test_withdrawn_run_can_be_reinstated_until_it_expires(service, clock):
    two_runs(service)
    run = service.products()[0]
    clock.now += DAY
    withdraw(service, run)
    after(service, clock, 1.5 * DAY)
    assert all(service.path(file).exists() for file in reinstate(service, run).record.product.files)
    withdraw(service, run)
    for _ in range(2):
        after(service, clock, 2 * DAY)
    assert stored(service) == needed(service)
    with pytest.raises(ConflictError, match="expired at"):
        reinstate(service, run)


def test_pinned_bytes_stay_and_other_corrected_ones_go_with_their_delivery(service, clock):
    contents, name = [soft_calibration(seed) for seed in range(3)], name_of("AUX_O3PPWL")
    service.deliver(contents[0], name)
    change(service, activation.pin, service.products(None)[0])
    change(service, activation.remove, [name])
    for content in contents[1:]:
        service.deliver(content, name)
    # On disk, the file and its delivery are two names for the same bytes.
    size = len(contents[1]) * (2 if service.deployment.settings.store_url else 1)
    assert after(service, clock, 6 * DAY).purged.size == 0
    assert after(service, clock, DAY, dry_run=True).purged.size == size
    assert after(service, clock, 0 * DAY).purged.size == size
    for folder in ("files", "deliveries"):
        assert {path.read_bytes() for path in stored(service, folder)} == {contents[0], contents[2]}
    assert service.deliver(contents[1], name).state == "duplicate"
    assert service.path(service.products(None)[0].files[0]).read_bytes() == contents[2]


@pytest.mark.slow
def test_last_product_of_a_fallback_type_stays_and_shared_bytes_go_last(open_service, clock, tmp_path):
    (tmp_path / "packs").mkdir()
    (tmp_path / "packs" / "own.toml").write_text(PACK)
    service, days = open_service(clock=clock, packs=tmp_path / "packs"), []
    for number in range(3):
        name, content = model_output(
            "AUX_CTMFCT", RUN.replace(hour=0) - (4 - number) * DAY, RUN - (9 - number) * DAY
        )
        days.append((name.replace("S5P", "OWN"), content))
    service.deliver(archive(days[:2]), "first.tar")
    service.deliver(archive(days[1:]), "second.tar")
    first, second = service.products(None)
    assert withdraw(service, second).related == [first]
    reinstate(service, second)
    assert [decision.stored.product for decision in after(service, clock, DAY).expired] == [first]
    done = after(service, clock, DAY)
    assert ([decision.remainder for decision in done.kept], done.purged.files) == ([second], 1)
    assert stored(service) == needed(service)

    assert "is expired" in service.deliver(archive(days[:2], "zip"), "first.zip").warnings[0]
    after(service, clock, DAY)
    assert stored(service) == needed(service)
    service.deliver(archive(days), "both.tar")
    assert len(needed(service)) == 3
    assert stored(service) == needed(service)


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


def test_last_product_stays_for_a_mission_that_borrows_its_type(open_service, clock, tmp_path):
    (packs := tmp_path / "packs").mkdir()
    lender, _, rules = PACK.partition("[[rules]]")
    borrower = 'name = "TWO"\ntitle = "Borrows"\nmodes = ["NRTI"]\nborrows.OWN = ["AUX_CTMFCT"]\n[[rules]]'
    (packs / "own.toml").write_text(lender)
    (packs / "two.toml").write_text(borrower + rules)
    service = open_service(clock=clock, packs=packs)
    name, content = model_output("AUX_CTMFCT", RUN.replace(hour=0), RUN)
    service.deliver(content, name.replace("S5P", "OWN"))
    (kept,) = after(service, clock, 9 * DAY).kept
    assert kept.reason == "It is the last of its type, and a rule falls back on it."


def test_bytes_wait_for_a_delivery_that_is_at_work(service, clock):
    two_runs(service)
    waiting = service.receive(profile(6, offset=1))
    after(service, clock, 2 * DAY)
    assert after(service, clock, 2 * DAY).purged.files == 0
    service.process(waiting)
    after(service, clock, 4 * DAY)
    assert stored(service) == needed(service)


def test_passes_that_crash_at_every_point_in_turn_leave_nothing_wrong(open_service, clock):
    service = open_service(clock=clock, expiry_grace="0", keep_raw="0")
    two_runs(service)
    clock.now += 3 * DAY
    ever = [file for product in service.products(None) for file in product.files]
    for fuse in range(100):
        clock.fuse = fuse
        try:
            retention.apply(service.deployment, "anna")
            break
        except SystemExit:
            with service.catalog.read() as tx:
                assert {service.path(file) for file in set(ever) - files.purged(tx, ever)} <= stored(service)
    clock.fuse = None
    assert fuse > 5
    assert spans(service.products()) == [(15, 15)]
    assert (stored(service), stored(service, "deliveries")) == (needed(service), set())


def test_schedule_keeps_its_interval_and_zero_is_off(open_service, clock):
    service = open_service(clock=clock, retention_every="3d")
    two_runs(service)
    tasks = [
        retention.periodic_pass(it.deployment)
        for it in (service, open_service(clock=clock, retention_every="0"))
    ]
    counts = []
    for days in (0, 2.5, 1):
        clock.now += days * DAY
        for task in tasks:
            task()
        counts.append(len(service.products()))
    assert counts == [2, 2, 1]


@pytest.mark.slow
@pytest.mark.disk_only
def test_pass_does_no_more_work_beside_a_large_archive(open_service, clock):
    def instructions(count):
        service, ticks = open_service(f"of {count}", clock=clock, expiry_grace="0"), []
        two_runs(service)
        times = [RUN + (30 + number) * sign * DAY for number in range(count) for sign in (-1, 1)]
        archived = [
            Product(
                str(t), str(t), "S5P", "AUX_MET_TP", "OFFL", t, t, t, (File("f", 1, None, t, t, "file:///f"),)
            )
            for t in times
        ]
        with service.catalog.write() as tx:
            registrations.add(tx, registrations.Batch(list(map(registrations.Version, archived))))
        with service.catalog.read() as tx:
            engine = tx.connection.engine
        event.listen(engine, "checkout", lambda it, *_: it.set_progress_handler(lambda: ticks.append(1), 100))
        assert after(service, clock, 3 * DAY).purged.files == 5
        service.deliver(profile(18))
        return len(ticks)

    assert instructions(3000) < 2 * instructions(1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1])
def test_days_of_forecasts_leave_what_a_plain_reference_keeps(service, clock, seed):
    rng, horizon = random.Random(seed), range(3, 28, 3)
    fates = ["whole"] * 4 + ["lost", "cut short", "withdrawn", "whole"]
    rng.shuffle(fates)
    # Each step that can be selected, and when its run arrived.
    alive, arrived, offline, withdrawn = set(), {}, set(), set()
    for number, fate in enumerate([*fates, "whole", *["lost"] * 8]):
        run = RUN + number * 12 * HOUR
        clock.now = run + rng.randrange(6, 10) * HOUR + timedelta(minutes=30 - number)
        hours = {"lost": [], "cut short": [3, 6]}.get(fate, horizon)
        with ThreadPoolExecutor(1) as beside:
            delivering = beside.submit(service.deliver, steps(*hours, run=run)) if hours else None
            retention.apply(service.deployment, "anna")
        if delivering:
            assert delivering.result().state == "done"
            arrived[run] = clock.now
            alive |= {(run, run + hour * HOUR) for hour in hours}
        if fate == "whole":
            offline |= {run + hour * HOUR for hour in OFFLINE_STEPS}
        if fate == "withdrawn":
            withdraw(service, *service.products("OFFL", generated_at=run))
            withdrawn |= {(run, run + hour * HOUR) for hour in OFFLINE_STEPS}
        after(service, clock, 0 * HOUR)

        for old in [it for it in arrived if clock.now - arrived[it] >= 2 * DAY and it != max(arrived)]:
            wanted = [
                time
                for its_run, time in alive
                if its_run == old
                and time not in offline
                and all(r <= old for r, t in alive - withdrawn if t == time)
            ]
            alive -= {
                (r, t) for r, t in alive if r == old and not (wanted and min(wanted) <= t <= max(wanted))
            }
        assert {
            (p.generated_at, file.validity_start) for p in service.products() for file in p.files
        } == alive
        assert needed(service) <= stored(service)
    after(service, clock, 2 * DAY)
    with service.catalog.read() as tx:
        (out,) = removals.withdrawn(tx)
    assert stored(service) == needed(service) | {service.path(out.product.files[0])}
    assert len(alive) < 2 * len(horizon) + 4 * len(OFFLINE_STEPS)
