import random
from contextlib import suppress
from dataclasses import dataclass

import pytest

from auxstage.baselines import activation, withdrawn
from auxstage.catalog import baselines, files, products
from auxstage.errors import ConflictError
from auxstage.selection.products import File, Kind, Product
from auxstage.selection.times import OPEN_START, OPEN_STOP
from tests.backends import as_settings
from tests.baselines.site import HOUR, MISSIONS, S5P, START, BaselineFixture


@pytest.mark.both_backends
def test_displaced_table_returns_in_its_current_version_and_later_changes_stay(baseline):
    for names in ("A0", "A1", "A2", "B0"):
        baseline.activate(names)
    assert (baseline.take_out("A1 C0"), baseline.active()) == ([], "A2 B0")
    assert (baseline.take_out("A2"), baseline.active()) == ([5], "A0 B0")
    assert (baseline.put_back("A1 C0"), baseline.active()) == ([6], "A1 B0")
    with baseline.catalog.read() as tx:
        assert baselines.active_members(tx, "S5P", ["NRTI"]) == products.by_id(tx, ["A1", "B0"])


def test_table_that_was_replaced_while_it_was_out_stays_replaced(baseline):
    baseline.activate("A0")
    baseline.take_out("A0")
    baseline.activate("A1")
    baseline.put_back("A0")
    assert baseline.active() == "A1"


def test_rollback_does_not_return_to_a_withdrawal_that_was_taken_back(baseline):
    baseline.activate("A0")
    baseline.take_out("A0")
    baseline.activate("A1")
    baseline.put_back("A0")
    with pytest.raises(ConflictError, match="A0 was reinstated after the latest change, baseline 3"):
        baseline.do(activation.roll_back)
    baseline.do(activation.roll_back, 1)
    assert baseline.active() == "A0"


def test_removal_of_a_table_is_void_only_if_its_delivery_is_withdrawn(baseline):
    for names in ("A0 B0", "A1 B1"):
        baseline.activate(names)
    baseline.do(activation.remove, ["A1", "B1"])
    with baseline.catalog.write() as tx:
        products.end(tx, "B1", "withdrawn")
    baseline.activate("B2")
    baseline.take_out("A1 B2")
    assert baseline.active() == "A0"


def test_rollback_to_a_time_when_a_table_was_out_counts_against_that_table(baseline):
    for names in ("A0", "A1"):
        baseline.activate(names)
    (without,) = baseline.take_out("A1")
    baseline.put_back("A1")
    baseline.do(activation.roll_back, without)
    baseline.take_out("A0")
    assert baseline.active() == ""


def test_pin_of_bytes_that_leave_a_product_gives_way_to_the_earlier_pin(baseline):
    def pinned():
        with baseline.catalog.read() as tx:
            return [p.checksums for p in baselines.active_members(tx, "S5P", ["RPRO"]).values()]

    def publish(checksum, is_new=True):
        file = File("D", 1, checksum, OPEN_START, OPEN_STOP)
        with baseline.catalog.write() as tx:
            if is_new:
                files.add(tx, file, checksum, {})
            version = Product(
                "D", "D", "S5P", "D", "OPER", OPEN_START, OPEN_STOP, START, (file,), Kind.DYNAMIC
            )
            products.publish(tx, version)

    for checksum in ("good", "bad"):
        publish(checksum)
        baseline.do(activation.pin, "D")
    with baseline.catalog.write() as tx:
        withdrawn.take_out(tx, MISSIONS, [], "tester", "a test", ["bad"])
    publish("good", is_new=False)
    assert pinned() == [("good",)]
    with pytest.raises(ConflictError, match="delivery that is withdrawn"):
        baseline.do(activation.roll_back, 2)
    publish("bad", is_new=False)
    with baseline.catalog.write() as tx:
        withdrawn.put_back(tx, MISSIONS, [], "tester", "a test", ["bad"])
    assert pinned() == [("bad",)]


@dataclass
class Change:
    position: tuple
    action: str
    subject: object
    modes: list


def replay(changes, mode, until, out):
    """Return what a mode holds at a position, had the tables in `out` never existed."""
    held = {}
    for change in sorted(changes, key=lambda change: change.position):
        if change.position > until or mode not in change.modes:
            continue
        if change.action == "rollback":
            held = {name[0]: name for name in replay(changes, mode, change.subject, out)}
        elif change.subject in out:
            continue
        elif change.action == "activate":
            held[change.subject[0]] = change.subject
        elif held.get(change.subject[0]) == change.subject:
            del held[change.subject[0]]
    return sorted(held.values())


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(2))
def test_any_history_agrees_with_a_replay_without_the_withdrawn_tables(baseline, seed):
    rng, changes, out, past, answers = random.Random(seed), [], set(), {}, []
    names = [f"{type_}{number}" for type_ in "AB" for number in range(4)]

    def state(until):
        return {mode: replay(changes, mode, until, out) for mode in S5P.modes}

    for turn in range(50):
        baseline.now += HOUR
        now, modes = (baseline.now, turn), rng.sample(S5P.modes, rng.choice([1, 2, 3, 3]))
        action = rng.choice(["activate"] * 4 + ["remove", "rollback", "out", "out", "back", "back"])
        name = rng.choice(sorted(set(names) - out) or [None])
        if action == "back" and out:
            back = rng.sample(sorted(out), min(len(out), rng.randint(1, 2)))
            baseline.put_back(" ".join(back))
            out -= set(back)
        elif action == "out" and name:
            baseline.take_out(name)
            out.add(name)
        elif action == "rollback" and past:
            number, (then, held, out_then) = rng.choice(sorted(past.items()))
            changed = [mode for mode in modes if held[mode] != state(now)[mode]]
            if changed and out_then <= out and held == state(then):
                baseline.do(activation.roll_back, number, modes)
                changes.append(Change(now, action, then, changed))
        elif action in ("activate", "remove") and name:
            position = (baseline.now + rng.choice([0, 0, 2.5, 6.5]) * HOUR, turn)
            if changed := [m for m in modes if (name in state(position)[m]) == (action == "remove")]:
                subject = name if action == "activate" else [name]
                number = baseline.do(getattr(activation, action), subject, modes, position[0])
                changes.append(Change(position, action, name, changed))
                if position == now:
                    past[number] = now, state(now), set(out)
        answers.append((baseline.now + HOUR / 4, state(now)))
        assert {mode: baseline.active(mode).split() for mode in S5P.modes} == state(now), turn
    baseline.now += 9 * HOUR
    for moment, held in [*answers[::5], (baseline.now, state((baseline.now, 0)))]:
        assert {mode: baseline.active(mode, moment).split() for mode in S5P.modes} == held


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(3))
def test_taking_out_equals_a_site_that_never_got_the_tables(baseline, tmp_path, seed):
    rng, names = random.Random(seed), [f"{type_}{number}" for type_ in "AB" for number in range(4)]
    bad = rng.sample(names, 3)
    (tmp_path / "other").mkdir()
    other = BaselineFixture(as_settings({}, data=tmp_path / "other").catalog)
    for name in sorted(set(names) - set(bad)):
        other.offer(name)

    def now_and_scheduled(site):
        with site.catalog.read() as tx:
            moments = [(mode, tx.at + hours * HOUR) for mode in S5P.modes for hours in range(8)]
            found = [baselines.members(tx, baselines.active(tx, "S5P", *it), it[0]) for it in moments]
        return [sorted(product.name for product in members.values()) for members in found]

    for _ in range(30):
        other.now = baseline.now = baseline.now + HOUR
        name, at = rng.choice(names), baseline.now + rng.choice([0, 0, 2.5, 6.5]) * HOUR
        action, subject = rng.choice([(activation.activate, name)] * 3 + [(activation.remove, [name])])
        # What a site refuses as no change is left out, there and at the other.
        with suppress(ConflictError):
            number = baseline.do(action, subject, [rng.choice(S5P.modes)], at)
            with baseline.catalog.read() as tx:
                modes = list(baselines.get(tx, number).change)
            if name not in bad:
                other.do(action, subject, modes, at)
    before = now_and_scheduled(baseline)
    baseline.take_out(" ".join(bad))
    assert now_and_scheduled(baseline) == now_and_scheduled(other) != before
    baseline.put_back(" ".join(bad))
    assert now_and_scheduled(baseline) == before
    other.catalog.close()
