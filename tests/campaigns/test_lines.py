"""A campaign's baselines beside those of operations, and their promotion."""

import random
from datetime import timedelta

import pytest

pytestmark = pytest.mark.both_backends

HOUR = timedelta(hours=1)


@pytest.fixture
def site(site):
    for type_ in ("CO", "NO2"):
        site.offer(f"{type_}:1", activate=True)
        site.offer(f"{type_}:2")
        site.offer(f"{type_}:3")
    return site


def test_operations_see_nothing_of_a_campaign(site):
    def seen():
        rollback = site.post("/baselines/rollback?dry_run=true")
        return site.tables(), site.get("/baselines"), site.get("/products"), rollback

    before = seen()
    site.start()
    assert "no change of its own" in site.post("/baselines/rollback", 409, campaign="redo")["detail"]
    own = site.activate("NO2:2", "redo")
    later = site.activate("CO:2", "redo", at=str(site.clock.now + HOUR))
    assert (own["campaign"], own["state"], site.tables("redo")) == ("redo", "active", "CO:1 NO2:2")
    assert seen() == before
    listed = site.get("/baselines", campaign="redo")["baselines"]
    assert [(each["number"], each["state"]) for each in listed] == [
        (4, "scheduled"),
        (3, "active"),
        (2, "past"),
    ]
    assert "belongs to campaign redo" in site.post("/baselines/rollback", 409, to=own["number"])["detail"]
    assert "belongs to operations" in site.post("/baselines/rollback", 409, to=1, campaign="redo")["detail"]
    pending = site.activate("CO:3", at=str(site.clock.now + HOUR))["number"]
    site.post(f"/baselines/{pending}/cancel", 409, campaign="redo")
    site.post(f"/baselines/{later['number']}/cancel", campaign="redo")
    site.post("/baselines/rollback", 201, to=2, campaign="redo", seen=later["number"])
    site.clock.now += 2 * HOUR
    assert (site.tables(), site.tables("redo")) == ("CO:3 NO2:1", "CO:1 NO2:1")
    # The campaign has tried it, which is no choice of operations.
    site.offer("NO2:2", activate=True)
    assert (site.tables(), site.tables("redo")) == ("CO:3 NO2:2", "CO:1 NO2:1")


@pytest.mark.slow
def test_each_line_is_a_stack_of_its_own_changes(site):
    chance, log = random.Random(13), []
    stacks = {None: [{"CO": 1, "NO2": 1}]}
    for step in range(24):
        if step in (3, 9):
            stacks[site.start(f"c{step}", frozen=step == 9)["name"]] = [stacks[None][-1]]
        line = chance.choice(list(stacks))
        stack, type_ = stacks[line], chance.choice(["CO", "NO2"])
        if len(stack) > 1 and chance.random() < 0.4:
            site.post("/baselines/rollback", 201, campaign=line)
            stack.pop()
        else:
            stack.append(stack[-1] | {type_: stack[-1][type_] % 3 + 1})
            site.activate(f"{type_}:{stack[-1][type_]}", line)
        now = site.get("/baselines/active")["as_of"]
        log += [(line, now, "CO:{CO} NO2:{NO2}".format(**stack[-1])) for line, stack in stacks.items()]
    assert [site.tables(line, as_of=then) for line, then, _ in log] == [tables for *_, tables in log]


def test_promotion_takes_only_what_the_campaign_changed(site):
    def pairs(differences):
        return [(site.label(each["old"]), site.label(each["new"]), *each["modes"]) for each in differences]

    site.start()
    assert "changed no table" in site.post("/campaigns/redo/promote", 409)["detail"]
    site.activate("NO2:2", "redo")
    site.activate("CO:2")
    preview = site.post("/campaigns/redo/promote?dry_run=true", 200, reason=None)
    assert (pairs(preview["differences"]), preview["warnings"]) == ([("NO2:1", "NO2:2", "RPRO")], [])
    assert (pairs(preview["left_alone"]), site.tables()) == ([("CO:2", "CO:1", "RPRO")], "CO:2 NO2:1")

    site.activate("NO2:3", modes=["NRTI"])
    made = site.post("/campaigns/redo/promote", 201, modes=["RPRO", "NRTI"])
    assert (made["action"], made["campaign"]) == ("promote", None)
    assert [f"{site.name('NO2:3')} in NRTI" in warning for warning in made["warnings"]] == [True]
    modes = "NRTI", "OFFL", "RPRO"
    assert [site.tables(mode=mode) for mode in modes] == ["CO:2 NO2:2", "CO:2 NO2:1", "CO:2 NO2:2"]
    assert "all its changes" in site.post("/campaigns/redo/promote", 409)["detail"]
    site.post("/baselines/rollback", 201)
    assert [site.tables(mode=mode) for mode in modes] == ["CO:2 NO2:3", "CO:2 NO2:1", "CO:2 NO2:1"]

    site.activate("NO2:3", modes=["RPRO"], at=str(site.clock.now + 9 * HOUR))
    (warning,) = site.post("/campaigns/redo/promote?dry_run=true")["warnings"]
    assert "will replace a promoted table" in warning

    site.post("/baselines/remove", campaign="redo", products=[site.name("NO2:2")])
    site.post("/campaigns/redo/promote", 201, at=str(site.clock.now + HOUR))
    assert site.tables() == "CO:2 NO2:1"
    site.clock.now += 2 * HOUR
    assert (site.tables(), site.tables("redo")) == ("CO:2", "CO:1")
