import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from auxstage.baselines import activation
from auxstage.catalog import baselines, lookup
from auxstage.errors import ConflictError, QueryError
from auxstage.selection.products import Kind
from tests.baselines.site import HOUR, S5P, START
from tests.inputs import configuration, name_of

pytestmark = pytest.mark.both_backends


def test_product_replaces_that_of_its_type_class_and_validity_start_only(baseline):
    baseline.offer("A-later", start=START)
    baseline.offer("A-nrti", file_class="NRTI")
    assert [baseline.activate(names) for names in ("A0 B0", "A-later A-nrti", "A1")] == [1, 2, 3]
    assert (baseline.active("NRTI"), baseline.active("OFFL")) == ("A-later A-nrti A1 B0", "A-later A1 B0")


def test_modes_can_differ_and_go_back_apart(baseline):
    baseline.activate("A0")
    baseline.activate("A1", modes=["NRTI"])
    baseline.activate("B0")
    baseline.do(activation.roll_back, modes=["OFFL"])
    assert [baseline.active(mode) for mode in S5P.modes] == ["A1 B0", "A0", "A0 B0"]
    baseline.do(activation.roll_back, 2)
    assert [baseline.active(mode) for mode in S5P.modes] == ["A1", "A0", "A0"]


def test_each_rollback_goes_one_change_further_back(baseline):
    for names in ("A0", "B0", "A1"):
        baseline.activate(names)
    for expected in ("A0 B0", "A0", ""):
        baseline.do(activation.roll_back)
        assert baseline.active() == expected
    with pytest.raises(ConflictError, match="nothing to roll back"):
        baseline.do(activation.roll_back)
    baseline.do(activation.roll_back, 3)
    assert baseline.active() == "A1 B0"


def test_scheduled_baseline_waits_and_keeps_what_was_activated_meanwhile(baseline):
    baseline.activate("A0")
    baseline.activate("A1", at=START + HOUR)
    baseline.activate("B0")
    assert baseline.active() == "A0 B0"
    baseline.now = START + HOUR
    assert (baseline.active(), baseline.active(as_of=START + HOUR / 2)) == ("A1 B0", "A0 B0")


def test_cancelled_baseline_leaves_no_trace_in_later_ones(baseline):
    first = baseline.activate("A0", at=START + HOUR)
    baseline.activate("B0", at=START + 2 * HOUR)
    baseline.do(activation.cancel, first)
    baseline.now = START + 2 * HOUR
    assert baseline.active() == "B0"
    with baseline.catalog.read() as tx:
        assert [lookup.find_current(tx, name)[1].is_candidate for name in ("A0", "B0")] == [True, False]


def test_operators_who_activate_at_once_lose_no_change(baseline):
    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(baseline.activate, ["A0", "B0", "C0"])) == [1, 2, 3]
    assert baseline.active() == "A0 B0 C0"


@pytest.mark.parametrize(
    ("action", "argument", "options", "cause"),
    [
        (activation.activate, "A0", {}, "active already"),
        (activation.activate, "A1 A2", {}, "only one of them"),
        (activation.activate, "A1", {"at": START - HOUR}, "is past"),
        (activation.activate, "T-test", {}, "serves no mode"),
        (activation.activate, "N-nrti", {"modes": ["OFFL"]}, "only NRTI"),
        (activation.activate, "D-dynamic", {}, "can be pinned"),
        (activation.pin, "D-dynamic", {"modes": ["NRTI"]}, "only RPRO"),
        (activation.pin, "A1", {}, "Activate it instead"),
        (activation.remove, ["A1"], {}, "not active"),
        (activation.cancel, 1, {}, "Roll back instead"),
        (activation.roll_back, 9, {}, "no baseline 9"),
    ],
)
def test_change_that_makes_no_sense_is_refused(baseline, action, argument, options, cause):
    baseline.offer("T-test", file_class="TEST")
    baseline.offer("N-nrti", file_class="NRTI")
    baseline.offer("D-dynamic", kind=Kind.DYNAMIC)
    baseline.activate("A0")
    with pytest.raises(QueryError, match=cause):
        baseline.do(action, argument, **options)
    assert baseline.active() == "A0"


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(5))
def test_any_history_agrees_with_replaying_the_changes_in_order_of_effect(baseline, seed):
    rng, changes = random.Random(seed), []
    names = [f"{type_}{number}" for type_ in "ABC" for number in range(4)]
    for name in rng.sample(names, len(names)):
        baseline.now += HOUR
        at, modes = (
            baseline.now + rng.choice([0, 0, 1, 3, 7]) * HOUR,
            rng.sample(S5P.modes, rng.randint(1, 3)),
        )
        baseline.activate(name, modes=modes, at=at)
        changes.append((at, name, modes))
    baseline.now += 9 * HOUR
    for hours in range(21):
        moment = START + (hours + 0.5) * HOUR
        for mode in S5P.modes:
            due = [
                name
                for at, name, modes in sorted(changes, key=lambda c: c[0])
                if at <= moment and mode in modes
            ]
            assert baseline.active(mode, moment).split() == sorted({name[0]: name for name in due}.values())


def active_contents(service):
    with service.catalog.read() as tx:
        return [
            service.path(p.files[0]).read_bytes()
            for p in baselines.active_members(tx, "S5P", ["OFFL"]).values()
        ]


def test_correction_of_an_active_table_is_only_a_candidate(service):
    service.deliver(configuration(1), name_of("CFG_NO2___"), activate=True)
    service.deliver(configuration(2), name_of("CFG_NO2___"))
    service.deliver(configuration(3), name_of("CFG_NO2___"))
    assert active_contents(service) == [configuration(1)]
    listed = {service.path(p.files[0]).read_bytes(): p.is_candidate for p in service.products("OPER")}
    assert listed == {configuration(1): False, configuration(3): True}


def test_duplicate_activates_a_candidate_but_never_undoes_a_later_choice(service):
    old, new = name_of("CFG_NO2___"), name_of("CFG_NO2___", "20210101T000000")
    service.deliver(configuration(1), old)
    assert service.deliver(configuration(1), old, activate=True).state == "duplicate"
    assert active_contents(service) == [configuration(1)]
    service.deliver(configuration(2), new, activate=True)
    assert "is not activated" in service.deliver(configuration(1), old, activate=True).warnings[0]
    assert active_contents(service) == [configuration(2)]


def test_later_arrival_stays_active_even_if_it_was_certified_first(service):
    ids = [
        service.receive(configuration(n), name_of("CFG_NO2___", f"202{n}0101T000000"), activate=True)
        for n in (1, 2)
    ]
    service.process(ids[1])
    assert "another was chosen since" in service.process(ids[0]).warnings[0]
    assert active_contents(service) == [configuration(2)]


def test_name_whose_candidate_was_displaced_is_not_enough_to_activate(service):
    name = name_of("CFG_NO2___")
    service.deliver(configuration(1), name, activate=True)
    service.deliver(configuration(2), name)
    with service.catalog.read() as tx:
        assert service.path(lookup.find_unambiguous(tx, name)[1].files[0]).read_bytes() == configuration(2)
    service.deliver(configuration(3), name)
    with service.catalog.read() as tx, pytest.raises(ConflictError, match="give its id"):
        lookup.find_unambiguous(tx, name)
