import random
from dataclasses import dataclass

import pytest
from sqlalchemy import update

from auxstage.baselines import activation
from auxstage.catalog import baselines, products, tables
from auxstage.errors import ConflictError
from tests.baselines.site import HOUR, S5P, START


def preview(baseline, to=None, modes=(), undoes=None):
    """Return the baselines that a rollback says it undoes, and by mode the names that go and come."""
    with baseline.catalog.read() as tx:
        plan = activation.plan_rollback(tx, activation.BaselineChange(S5P, "", "", modes), to, None, undoes)
        names = {
            mode: [{p.name for p in products.by_version(tx, part).values()} for part in (removed, added)]
            for mode, (added, removed) in plan.change.items()
        }
    return [undone.number for undone in plan.undone], names


@pytest.mark.both_backends
def test_rollback_after_a_rollback_to_a_number_undoes_that_one(baseline):
    for names in ("A0 B0", "A1", "B1"):
        baseline.activate(names)
    assert preview(baseline, 1, ["NRTI"]) == ([3, 2], {"NRTI": [{"A1", "B1"}, {"A0", "B0"}]})
    baseline.do(activation.roll_back, 1)
    for undone, expected in ((4, "A1 B1"), (3, "A1 B0"), (2, "A0 B0")):
        assert preview(baseline)[0] == [undone]
        baseline.do(activation.roll_back)
        assert baseline.active() == expected


def test_rollback_after_a_scheduled_activation_waits_for_it_or_for_a_number(baseline):
    baseline.activate("A0")
    baseline.activate("A1", at=START + HOUR)
    with pytest.raises(ConflictError, match="auxstage baseline cancel 2"):
        baseline.do(activation.roll_back)
    assert baseline.active() == "A0"
    baseline.now += 2 * HOUR
    baseline.do(activation.roll_back)
    assert baseline.active() == "A0"


def test_rollback_is_refused_if_a_scheduled_change_took_effect_since_its_dry_run(baseline):
    baseline.activate("A0", at=START + HOUR)
    baseline.activate("B0")
    assert preview(baseline, undoes=2)[0] == [2]
    baseline.now += 2 * HOUR
    with pytest.raises(ConflictError, match="undo baseline 3 by now, not 2"):
        preview(baseline, undoes=2)


def test_rollback_does_not_guess_past_a_withdrawn_delivery(baseline):
    for names in ("A0 B0", "A1"):
        baseline.activate(names)
    baseline.take_out("A1")
    with pytest.raises(ConflictError, match="deliveries reinstate"):
        baseline.do(activation.roll_back)
    with pytest.raises(ConflictError, match="A1 was withdrawn"):
        baseline.do(activation.roll_back, 2)


def test_rollback_does_not_guess_what_one_of_the_first_release_undid(baseline):
    for names in ("A0", "A1"):
        baseline.activate(names)
    number = baseline.do(activation.roll_back, 1)
    with baseline.catalog.write() as tx:
        edits = baselines.get(tx, number).change
        tx.connection.execute(update(tables.baselines).filter_by(number=number).values(change=edits))
    with pytest.raises(ConflictError, match="Give the number"):
        baseline.do(activation.roll_back)
    baseline.activate("A2")
    baseline.take_out("A2")
    assert baseline.active() == "A0"


@dataclass
class Step:
    """A change that has taken effect, with what its modes held before it."""

    asked: int
    before: dict


class Editor:
    """What an operator expects: undo as in a text editor, with each mode as a document of its own."""

    def __init__(self):
        self.held = {mode: set() for mode in S5P.modes}
        self.steps = []
        self.scheduled = []

    def change(self, asked, held):
        if before := {mode: self.held[mode] for mode in held if held[mode] != self.held[mode]}:
            self.steps.append(Step(asked, before))
            self.held = self.held | held

    def after(self, name, modes):
        return {mode: {other for other in self.held[mode] if other[0] != name[0]} | {name} for mode in modes}

    def advance(self, now):
        while self.scheduled and self.scheduled[0][0] <= now:
            _, asked, name, modes = self.scheduled.pop(0)
            self.change(asked, self.after(name, modes))

    def latest(self, modes):
        return next((step for step in reversed(self.steps) if step.before.keys() & modes), None)

    def undo(self, step, modes):
        self.held = self.held | {mode: step.before.pop(mode) for mode in modes if mode in step.before}


@pytest.mark.slow
@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(3))
def test_any_rollback_gives_a_state_that_was_chosen_and_does_what_it_said(baseline, seed):
    rng, editor, past, undone = random.Random(seed), Editor(), {}, 0

    def held():
        return {mode: set(baseline.active(mode).split()) for mode in S5P.modes}

    def roll_back(to, modes):
        before, (_, said) = editor.held, preview(baseline, to, modes)
        number = baseline.do(activation.roll_back, to, modes)
        done = {m: [before[m] - now, now - before[m]] for m, now in held().items() if now != before[m]}
        assert said == done
        return number

    for turn in range(60):
        baseline.now += HOUR
        editor.advance(baseline.now)
        modes = rng.sample(S5P.modes, rng.choice([1, 2, 3, 3]))
        action = rng.choice(["activate"] * 3 + ["undo"] * 3 + ["schedule", "remove", "back"])
        name, number = f"{rng.choice('AB')}{rng.randrange(4)}", None
        if action == "schedule":
            # A table of its own, so that it is a change whatever comes between.
            baseline.offer(name := f"{name[0]}-{turn}")
            baseline.activate(name, modes=modes, at=baseline.now + 2.5 * HOUR)
            editor.scheduled.append((baseline.now + 2.5 * HOUR, turn, name, modes))
        elif action == "activate" and any(name not in editor.held[mode] for mode in modes):
            number = baseline.activate(name, modes=modes)
            editor.change(turn, editor.after(name, modes))
        elif action == "remove" and any(name in editor.held[mode] for mode in modes):
            number = baseline.do(activation.remove, [name], modes)
            editor.change(turn, {mode: editor.held[mode] - {name} for mode in modes})
        elif action == "back" and past:
            to = rng.choice(sorted(past))
            if any(past[to][mode] != editor.held[mode] for mode in modes):
                number = roll_back(to, modes)
                editor.change(turn, {mode: past[to][mode] for mode in modes})
        elif action == "undo":
            step = editor.latest(modes)
            waiting = [asked for _, asked, _, its_modes in editor.scheduled if set(its_modes) & set(modes)]
            if step and step.asked > max(waiting, default=-1):
                number, undone = roll_back(None, modes), undone + 1
                editor.undo(step, modes)
            else:
                with pytest.raises(ConflictError, match="is scheduled" if waiting else "nothing to roll"):
                    baseline.do(activation.roll_back, None, modes)
        assert held() == editor.held, turn
        if number:
            past[number] = editor.held
    assert undone > 5
