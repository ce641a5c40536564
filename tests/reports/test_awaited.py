"""On random rules and catalogs, no granule becomes ready by a change that it did not await."""

import random

import pytest

from auxstage.reports.awaited import needs_of
from auxstage.selection.policies import POLICIES, policy_named
from auxstage.selection.resolution import Readiness, Resolver
from auxstage.selection.rules import Alternative, Input, Rule, RuleSet
from auxstage.selection.windows import HOUR, Window, to_micros
from tests.reports.timelines import S5P, ZERO, Timeline, at

# Forecast steps, daily files, and files that are taken whole.
TYPES = ("AUX_MET_2D", "AUX_MET_TP", "AUX_CTMANA", "AUX_NISE__", "L1B_IR_UVN")
CLASSES = ("OPER", "OFFL")
HOURS = 200


def random_input(rng, type_, earlier):
    alternatives = tuple(
        Alternative(
            types=(type_ if number == 0 else rng.choice([type_, type_, *TYPES]),),
            policy=rng.choice(POLICIES[:10] if rng.random() < 0.6 else POLICIES),
            t0=at(rng.choice([0, 0, 3, 30])) - ZERO,
            t1=at(rng.choice([0, 0, 3, 30])) - ZERO,
            file_class=rng.choice([None, *CLASSES]),
        )
        for number in range(rng.randint(1, 3))
    )
    max_age, min_cover = rng.choice([None, None, at(20) - ZERO]), rng.choice([0, 0, 0, 100])
    return Input(
        type=type_,
        rule=Rule(alternatives=alternatives, max_age=max_age, min_cover=min_cover),
        mandatory=rng.random() < 0.5,
        nominal_alternatives=rng.randint(1, len(alternatives)),
        backup_for=rng.choice([None, None, *earlier]),
        same_run=rng.random() < 0.4,
        counts=rng.random() < 0.85,
    )


def random_question(rng):
    types = rng.sample(TYPES, rng.randint(1, 3))
    inputs = tuple(random_input(rng, type_, types[:number]) for number, type_ in enumerate(types))
    rules = RuleSet(processor="P", mode="OFFL", inputs=inputs, one_of=rng.choice([(), (), (tuple(types),)]))
    start = to_micros(at(rng.randrange(2 * HOURS) / 2))
    return rules, Window.between(start, start + rng.choice([0, 1, 1, 10]) * HOUR)


@pytest.mark.slow
def test_change_that_makes_a_granule_ready_is_awaited(tmp_path):
    rng, timeline = random.Random(15), Timeline(tmp_path / "catalog.sqlite")
    questions, present = [random_question(rng) for _ in range(100)], {}

    def awaited():
        """Return the needs of each question, or None if it is ready."""
        with timeline.catalog.read() as tx:
            snapshot = timeline.cache.processor_snapshot(tx, S5P, "OFFL")
            resolutions = [Resolver(rules, snapshot).resolve(granule) for rules, granule in questions]
            return [
                None
                if status is Readiness.READY
                else needs_of(rules, [each.status for each in inputs], granule, snapshot)
                for (rules, granule), (status, inputs) in zip(questions, resolutions, strict=True)
            ]

    waiting, made_ready, woken, spared = awaited(), 0, 0, 0
    for _ in range(100):
        if len(present) > 30 and rng.random() < 0.6:
            type_, file_class, start, stop = present.pop(id_ := rng.choice(list(present)))
            timeline.end("withdrawn", id_)
        else:
            type_, file_class, start = rng.choice(TYPES), rng.choice(CLASSES), 3 * rng.randrange(HOURS // 3)
            stop = start + rng.choice([0, 9, 24, 48, 96])
            (id_,) = timeline.add(type_, file_class, (start, stop, rng.randrange(4)))
            present[id_] = type_, file_class, start, stop
        lo, hi = to_micros(at(start)), to_micros(at(stop))
        for number, (old, new) in enumerate(zip(waiting, awaited(), strict=True)):
            # As in the service, one that is not woken keeps what it awaited.
            if old is None or any(
                it[:2] == (type_, file_class) and it.lo <= hi and lo <= it.hi for it in old
            ):
                waiting[number] = new
                made_ready, woken = made_ready + (old is not None and new is None), woken + (old is not None)
            else:
                assert new is not None, questions[number]
                spared += 1
    timeline.catalog.close()
    assert made_ready > 50
    assert spared > 3 * woken


def test_input_that_is_held_to_an_old_run_awaits_the_one_that_holds_it(tmp_path):
    def of_one_run(type_, max_age):
        alternative = Alternative(types=(type_,), policy=policy_named("LatestValCover"))
        return Input(type=type_, rule=Rule(alternatives=(alternative,), max_age=max_age), same_run=True)

    inputs = of_one_run("AUX_MET_TP", at(12) - ZERO), of_one_run("AUX_MET_QP", None)
    rules, timeline = (
        RuleSet(processor="P", mode="OFFL", inputs=inputs),
        Timeline(tmp_path / "catalog.sqlite"),
    )
    granule = Window.around(at(18), at(19))

    def look():
        with timeline.catalog.read() as tx:
            snapshot = timeline.cache.processor_snapshot(tx, S5P, "OFFL")
            status, resolved = Resolver(rules, snapshot).resolve(granule)
            return status, needs_of(rules, [each.status for each in resolved], granule, snapshot)

    timeline.add("AUX_MET_TP", "OPER", (3, 48, 0), (15, 60, 12))
    timeline.add("AUX_MET_QP", "OPER", (3, 48, 0))
    status, needs = look()
    assert (status, {need.type for need in needs}) == ("degraded", {"AUX_MET_TP", "AUX_MET_QP"})
    timeline.add("AUX_MET_QP", "OPER", (15, 60, 12))
    assert look()[0] == "ready"
    timeline.catalog.close()
