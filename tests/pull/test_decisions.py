"""What operators decide at one site reaches its mirrors. A mirror should resolve as its source does."""

import json
import random
from datetime import timedelta
from functools import cache

import pytest

from auxstage.lifecycle import retention
from auxstage.pull.decisions import feed
from tests.forecast_files import RUN, surface
from tests.inputs import DAY, archive, configuration, model_output, name_of, snow
from tests.pull.sites import settle

NISE = "NISE_SSMISF18_20171128.HDFEOS"
LATER_RUN = RUN + timedelta(hours=12)


def run(*steps, **options):
    return b"".join(surface(step, **options) for step in steps)


def table(site, number):
    return site.deliver(
        configuration(number), name_of("CFG_NO2___", f"202{number}0101T000000"), activate=True
    )


class Agreement:
    """Each call checks that the sites come to resolve alike, and whether that differs from before."""

    def __init__(self, *sites):
        self.sites, self.last = sites, {}

    def __call__(self, has_changed=True):
        settle(*self.sites)
        first, *others = (site.selected() for site in self.sites)
        for site, selected in zip(self.sites[1:], others, strict=True):
            differing = {key for key in first | selected if first.get(key) != selected.get(key)}
            assert not differing, f"{self.sites[0].describe()}\n{site.describe()}"
        assert [site.set_aside() for site in self.sites] == [[]] * len(self.sites)
        assert has_changed in (None, first != self.last)
        self.last = first
        return first


@pytest.fixture
def pair(whole_site):
    source = whole_site("main")
    mirror = whole_site("mirror", source)
    return source, mirror, Agreement(source, mirror)


@pytest.mark.slow
@pytest.mark.both_backends
def test_withdrawal_and_pin_travel_and_are_undone_with_the_names_and_reasons(pair):
    source, mirror, agree = pair
    source.deliver(snow(), NISE)
    first = source.product("AUX_NISE__")
    original = agree()
    source.do(f"/products/{first}/withdraw")
    assert agree() == {}
    source.do(f"/products/{first}/reinstate", "They were real")
    source.do("/baselines/pin", "For the paper", products=[first])
    source.deliver(snow(produced=DAY + timedelta(hours=14), seed=1), NISE)
    assert agree()["AUX_NISE__", "RPRO", 7] == original["AUX_NISE__", "RPRO", 7]
    source.do("/baselines/rollback", "Published")
    agree()
    assert mirror.audit("product") + mirror.audit("baseline") == [
        ("source:main", "product.withdraw", "Stripes (by main, from main)"),
        ("source:main", "product.reinstate", "They were real (by main, from main)"),
        ("source:main", "baseline.pin", "For the paper (by main, from main)"),
        ("source:main", "baseline.remove", "Published (by main, from main)"),
    ]


@pytest.mark.slow
def test_chain_follows_a_run_through_its_correction_withdrawal_and_loss(pair, whole_site):
    source, mirror, _ = pair
    last = whole_site("last", mirror)
    agree = Agreement(source, mirror, last)
    source.deliver(run(3, 6, 9, 12, 15, 18))
    original = agree()
    correction = source.deliver(run(6, offset=1))
    agree()
    source.do(f"/deliveries/{correction.id}/withdraw")
    assert agree() == original
    assert set(last.audit("delivery.withdraw")) == {
        ("source:mirror", "delivery.withdraw", "Stripes (by main, from mirror)")
    }
    near_real_time = source.product("AUX_MET_2D", "NRTI")
    source.do(f"/products/{near_real_time}/withdraw")
    agree()
    source.do(f"/products/{near_real_time}/reinstate")
    assert agree() == original
    source.do("/lost-runs", "Never came", analysis=LATER_RUN.isoformat())
    assert agree()["AUX_MET_2D", "OFFL", 16][0] == "fallback"
    source.api.delete(f"/lost-runs/{LATER_RUN:%Y%m%dT%H%M%S}").raise_for_status()
    assert agree() == original


@pytest.mark.slow
def test_late_mirror_gets_the_files_in_another_order_and_never_the_withdrawn_ones(whole_site, monkeypatch):
    monkeypatch.setattr(feed, "PAGE", 1)
    source = whole_site("main")
    source.deliver(run(3, 6, 9, 12))
    correction = source.deliver(run(6, offset=1))
    source.deliver(snow(), NISE)
    settle(source)
    source.do(f"/products/{source.product('AUX_NISE__')}/withdraw")
    mirror = whole_site("mirror", source)
    agree = Agreement(source, mirror)
    corrected = agree()
    for action in ("withdraw", "reinstate") * 2:
        source.do(f"/deliveries/{correction.id}/{action}")
        mirror.pulls_from(source)
        assert (agree() == corrected) == (action == "reinstate")
    assert mirror.service.products("OPER") == []


@pytest.mark.slow
def test_earlier_bytes_that_the_mirror_has_deleted_are_fetched_again(pair, clock):
    source, mirror, agree = pair
    source.deliver(run(3, 6))
    source.deliver(snow(), NISE)
    original = agree()
    corrections = source.deliver(run(6, offset=1)), source.deliver(snow(seed=1), NISE)
    corrected = agree()
    for action, wanted in (("withdraw", original), ("reinstate", corrected)):
        for _ in range(2):
            clock.now += timedelta(days=8)
            retention.apply(mirror.service.deployment, "tester")
        fetched = len(mirror.get("/deliveries")["deliveries"])
        for correction in corrections:
            source.do(f"/deliveries/{correction.id}/{action}")
        assert agree() == wanted
        assert len(mirror.get("/deliveries")["deliveries"]) == fetched + 2


@pytest.mark.slow
def test_tables_leave_and_return_as_at_the_source(pair):
    source, _, agree = pair
    oldest = table(source, 1)
    first = agree()
    second = table(source, 2)
    agree()
    source.do(f"/deliveries/{second.id}/withdraw")
    assert agree() == first
    source.do(f"/deliveries/{second.id}/reinstate")
    agree()
    source.do("/baselines/remove", products=[name_of("CFG_NO2___", "20220101T000000")], modes=["OFFL"])
    assert {mode for _, mode, _ in agree()} == {"NRTI", "RPRO"}
    source.do("/baselines/rollback")
    assert {mode for _, mode, _ in agree()} == {"NRTI", "OFFL", "RPRO"}
    source.do("/baselines/rollback", to=1)
    assert agree() == first
    source.do(f"/deliveries/{oldest.id}/withdraw")
    assert agree() == {}


@pytest.mark.slow
def test_sites_that_mirror_each_other_take_back_what_the_other_decided(pair):
    one, other, agree = pair
    one.pulls_from(other)
    grib = one.deliver(run(3, 6, 9, 12))
    one.deliver(snow(), NISE)
    table(other, 1)
    original = agree()
    one.do(f"/deliveries/{grib.id}/withdraw")
    agree()
    one.do(f"/deliveries/{grib.id}/reinstate")
    assert agree() == original
    for maker, undoer in ((one, other), (other, one)):
        name = maker.service.products("OPER", type="AUX_NISE__")[0].name
        maker.do(f"/products/{name}/withdraw")
        maker.do("/baselines/remove", products=[name_of("CFG_NO2___", "20210101T000000")])
        agree()
        undoer.do(f"/products/{name}/reinstate")
        undoer.do("/baselines/rollback")
        settle(one, other)
        while len(undoer.selected()) < len(original):
            undoer.do("/baselines/rollback")
        assert agree() == original
    pulled_run = other.product("AUX_MET_2D", "NRTI")
    other.do(f"/products/{pulled_run}/withdraw")
    agree()
    other.do(f"/products/{pulled_run}/reinstate")
    assert agree() == original


@pytest.mark.slow
def test_activation_that_comes_back_does_not_undo_its_rollback(pair):
    one, other, agree = pair
    one.pulls_from(other)
    table(one, 1)
    first = agree()
    table(one, 2)
    for site in (one, other):
        site.work()
    one.do("/baselines/rollback")
    assert agree(has_changed=False) == first


@pytest.mark.slow
def test_what_the_operator_of_a_mirror_decides_stands_and_a_conflict_is_reported(pair):
    source, mirror, agree = pair
    source.deliver(snow(), NISE)
    original, nise = agree(), source.product("AUX_NISE__")

    mirror.do(f"/products/{nise}/withdraw", "Our own doubts")
    for action in ("withdraw", "reinstate"):
        source.do(f"/products/{nise}/{action}")
        settle(source, mirror)
    settle(source, mirror)
    assert mirror.selected() == {}
    (report,) = mirror.set_aside()
    assert "mirror has decided the same here (Our own doubts)" in report
    mirror.do(f"/products/{nise}/reinstate")
    agree(has_changed=False)

    mirror.do("/baselines/pin", products=[nise])
    source.do(f"/products/{nise}/withdraw")
    for _ in range(2):
        settle(source, mirror)
    assert mirror.selected() == original
    assert "Unpin it first" in mirror.audit("source.set-aside")[-1][2]
    mirror.do("/baselines/remove", products=[nise])
    assert agree() == {}

    mirror.do(f"/products/{nise}/reinstate")
    mirror.pulls_from(source, keys="")
    settle(source, mirror)
    assert (mirror.selected(), source.selected()) == (original, {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "actions"),
    [
        ("", ["product.withdraw", "run.lost"]),
        ('follow = ["pins"]', ["baseline.pin"]),
        ("activate = true\nfilter = \"contains(Name,'NISE')\"", ["baseline.pin"]),
    ],
)
def test_settings_say_what_is_followed(whole_site, keys, actions):
    source = whole_site("main")
    mirror = whole_site("mirror", source, keys=keys)
    source.deliver(snow(), NISE)
    source.deliver(run(3))
    for site in (source, mirror):
        site.deliver(*reversed(model_output("AUX_CTMFCT", DAY, DAY)))
    settle(source, mirror)
    source.do("/baselines/pin", products=[source.product("AUX_NISE__")])
    source.do(f"/products/{source.product('AUX_CTMFCT')}/withdraw")
    source.do("/lost-runs", analysis=LATER_RUN.isoformat())
    for _ in range(2):
        settle(source, mirror)
    followed = [it[1] for action in ("baseline", "product", "run") for it in mirror.audit(action)]
    assert (followed, mirror.set_aside()) == (actions, [])


def test_source_that_announces_no_decisions_is_not_asked_for_them(auxip, mirror_of):
    auxip.add("file", b"x")
    assert mirror_of(auxip.source).turn().state == "working"
    assert auxip.site.times_asked("/odata/v1/Decisions") == 0


@pytest.mark.parametrize("answer", [(403, {}, b""), b"[]", json.dumps({"value": [{"kind": "pin"}]}).encode()])
def test_decisions_that_cannot_be_read_fail_the_source_but_hold_back_no_file(auxip, mirror_of, answer):
    auxip.add("file", b"x")
    auxip.site.pages["/odata/v1/Products"] = lambda it: (200, {"Auxstage-Decisions": "1.a"}, auxip.search(it))
    auxip.site.pages["/odata/v1/Decisions"] = answer
    state = mirror_of(auxip.source).turn()
    assert (state.error.partition(":")[0], state.fetched) == ("Its decisions cannot be read", 1)


@cache
def variant(kind, seed):
    """Return the bytes and the name of a delivery. Those of one kind correct or replace each other."""
    if kind == "table":
        return configuration(seed), name_of("CFG_NO2___", f"202{seed}0101T000000")
    if kind == "nise":
        return snow(seed=seed), NISE
    if kind == "tm5":
        day = model_output("AUX_CTMFCT", DAY, DAY, seed=seed)
        return archive([day, model_output("AUX_CTMFCT", DAY + timedelta(days=1), DAY)]), "tm5.tar"
    return run(*([3, 6, 9, 12] if kind == "run" else [6]), offset=seed), kind


def act_at_random(site, chance, delivered, kinds):
    """Try one thing that a provider or an operator may do. Many are refused, which changes nothing."""
    known = site.get("/products", state="all", limit=1000)["products"]
    if chance.random() < 0.15 or len(delivered) < 2:
        kind, seed = chance.choice(kinds), chance.randrange(3)
        delivered.append(
            site.deliver(*variant(kind, seed), **({"activate": True} if kind == "table" else {}))
        )
        return f"deliver {delivered[-1].id} {kind} {seed}"
    product, undo = chance.choice(known), chance.choice(["withdraw", "reinstate"])
    path, body = chance.choice(
        [
            *[(f"/deliveries/{chance.choice(delivered).id}/{undo}", {})] * 4,
            *[(f"/products/{product['id']}/{undo}", {})] * 3,
            ("/baselines/remove", {"products": [product["id"]]}),
            ("/baselines/rollback", {}),
            ("/baselines/pin", {"products": [product["id"]]}),
        ]
    )
    return site.ask(path, **body).is_success and f"{path} {product['name']}"


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "kinds"), [(206, ["nise", "tm5"])])
def test_any_history_ends_alike_however_rarely_the_mirrors_look(pair, whole_site, seed, kinds):
    """The other kinds are `table`, `run` and `step`. With an odd seed, two of the sites mirror each other."""
    source, mirror, _ = pair
    chance, delivered = random.Random(seed), []
    sites = source, mirror, whole_site("last", mirror)
    if seed % 2:
        source.pulls_from(mirror)
    agree = Agreement(*sites)
    for _ in range(3):
        for _ in range(5):
            while not (done := act_at_random(source, chance, delivered, kinds)):
                pass
            print(done)
            for site in sites:
                if chance.random() < 0.5 or "/pin" in done:
                    print(site.name, "works")
                    site.work()
        print("agree")
        agree(has_changed=None)
