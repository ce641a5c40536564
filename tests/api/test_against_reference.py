"""Selections on random catalogs, between arrivals and as of earlier moments, against brute force."""

import random
from decimal import Decimal

import pytest

from tests import reference
from tests.reference import HOUR, MINUTE, POLICIES, Item, Query, Step, inf, iso
from tests.reference_site import DAY_0, checksum, sites

TYPES = ("AUX_IERS_B", "AUX_IERS_C")
CLASSES = ("OPER", "OPER", "OFFL", "TEST")
WITHOUT_MARGINS = {name for name in POLICIES if name.endswith("Validity") and "Closest" not in name}
WITHOUT_MARGINS ^= {"LatestValCoverNewestValidity", "LastCreated", "LatestValidityBefore", "LatestStopBefore"}


@pytest.fixture(scope="module")
def new_site(tmp_path_factory):
    with sites(tmp_path_factory.mktemp("data")) as new_site:
        yield new_site


class RandomCases(random.Random):
    """Times are mostly whole hours, so that edges are often equal, or else a microsecond apart."""

    def __init__(self, seed, hours):
        super().__init__(seed)
        self.hours = hours

    def time(self):
        return DAY_0 + self.randrange(self.hours) * HOUR + self.choice([0] * 10 + [-1, 1])

    def item(self, type_, file_class, open_ends):
        s = self.time()
        e = s + self.choice([0, 1, 1, 2, 3, 3, 5, 8, 20, self.randrange(self.hours)]) * HOUR
        s, e = (-inf if self.random() < open_ends else s), (inf if self.random() < open_ends else e)
        g = DAY_0 + self.randrange(self.hours // 4) * HOUR
        return Item(f"p{self.getrandbits(48):x}", type_, file_class, s, e, g)

    def granule(self):
        start = self.time() + self.choice([0] * 6 + [-3, 3]) * self.hours * HOUR // 6
        return start, start + self.choice([0, 0, 1, HOUR, HOUR, 2 * HOUR, 5 * HOUR, 20 * HOUR])

    def margins(self, length):
        """They leave a window. That of an instant keeps the instant in it."""
        sizes = [0, 0, 0, HOUR, 2 * HOUR, 30 * MINUTE, 1, 1_500_000, -1, -HOUR, -90 * MINUTE]
        while True:
            t0, t1 = self.choices(sizes, k=2)
            if length + t0 + t1 >= 0 and (length or min(t0, t1) >= 0):
                return t0, t1

    def step(self, policy, length, classes):
        margins = (0, 0) if policy in WITHOUT_MARGINS else self.margins(length)
        return Step(self.choice(TYPES), self.choice([None, *classes]), policy, *margins)


def seconds(margin):
    return f"{Decimal(margin).scaleb(-6):f}s"


def text_of(step):
    subject = step.type + (f"/fileClass:{step.file_class}" if step.file_class else "")
    margins = "" if step.policy in WITHOUT_MARGINS else f"({seconds(step.t0)}, {seconds(step.t1)})"
    return f"FOR {subject} SELECT {step.policy}{margins}"


def assert_lists(answer, expected, question):
    listed = [(p["name"], p["files"][0]["sha256"]) for p in answer["products"]]
    assert listed == [(p.name, checksum(p, p)) for p in expected], question


def check_policy(site, rng, policy, items, as_of, types=TYPES):
    start, stop = rng.granule()
    query = Query(start, stop, *rng.margins(stop - start))
    type_, file_class = rng.choice(types), rng.choice([None, "OPER", "OPER", "OFFL"])
    asked = {"type": type_, "file_class": file_class, "policy": policy, "as_of": as_of}
    asked |= {"start": iso(start), "stop": iso(stop), "t0": seconds(query.t0), "t1": seconds(query.t1)}
    answer = site.get("/select", **asked)
    assert_lists(answer, reference.select(policy, reference.of_type(items, type_, file_class), query), asked)
    return answer["as_of"]


def check_rule(site, rng, items, as_of):
    start, stop = rng.granule()
    policies = rng.choices([*POLICIES, *["ValIntersect"] * 4], k=rng.randint(1, 3))
    steps = [rng.step(policy, stop - start, CLASSES) for policy in policies]
    cover, is_optional = rng.choice([0, 0, 20, 50, 60, 100]), rng.random() < 0.3
    rule = " OR ".join(map(text_of, steps)) + f" MINCOVER({cover})" * bool(cover) + " OPTIONAL" * is_optional
    asked = {"rule": rule, "start": iso(start), "stop": iso(stop), "as_of": as_of}
    answer, expected = site.get("/select", **asked), reference.apply_rule(steps, items, start, stop, cover)
    assert_lists(answer, expected, asked)
    assert answer["satisfied"] == (bool(expected) or is_optional), asked
    return answer["as_of"]


def disturb(site, rng, count):
    """Correct some products and end others, with a leaning to those that win most often."""
    current = list(site.current.values())
    leaders = [max(current, key=merit) for merit in (lambda p: p.g, lambda p: p.s, lambda p: p.e)]
    hit = list(dict.fromkeys([rng.choice(leaders), *rng.choices(current, k=count)]))
    rng.shuffle(hit)
    site.correct(hit.pop())
    site.end(*hit, how=rng.choice(["withdrawn", "expired"]))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(4))
def test_every_policy_picks_as_brute_force_does_now_and_at_earlier_moments(new_site, seed):
    site, rng, past = new_site(), RandomCases(seed, hours=(8, 24)[seed % 2]), []
    for size in (6, 40, 2, 1, 12):
        site.add(*(rng.item(rng.choice(TYPES), rng.choice(CLASSES), 0.03 * seed) for _ in range(size)))
        disturb(site, rng, 2)
        items = list(site.current.values())
        for policy in POLICIES:
            past.append((items, check_policy(site, rng, policy, items, None)))
            check_policy(site, rng, policy, *rng.choice(past))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(3))
def test_rules_with_alternatives_and_least_cover_answer_as_brute_force_does(new_site, seed):
    site, rng, past = new_site(), RandomCases(seed, hours=40), []
    for size in (8, 15, 1, 15):
        site.add(*(rng.item(rng.choice(TYPES), rng.choice(CLASSES), 0.02 * seed) for _ in range(size)))
        disturb(site, rng, 2)
        items = list(site.current.values())
        for _ in range(20):
            past.append((items, check_rule(site, rng, items, None)))
            check_rule(site, rng, *rng.choice(past))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "hours", "open_ends"), [(0, 60, 0.08), (1, 3000, 0.12), (2, 400, 0)])
def test_thousands_of_products_of_one_type_are_picked_from_as_brute_force_does(
    new_site, seed, hours, open_ends
):
    site, rng, past = new_site(), RandomCases(seed, hours), []
    for size in (2600, 250, 3, 600):
        classes = rng.choices(["OPER", "OFFL"], [9, 1], k=size)
        site.add(*(rng.item(TYPES[0], file_class, open_ends) for file_class in classes))
        disturb(site, rng, 60)
        items = list(site.current.values())
        for policy in POLICIES:
            past.append((items, check_policy(site, rng, policy, items, None, TYPES[:1])))
            if rng.random() < 0.5:
                check_policy(site, rng, policy, *rng.choice(past), TYPES[:1])
        if size == 3:
            site.forget()
