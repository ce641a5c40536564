"""The index and the policies themselves, against brute force on far more windows than HTTP allows."""

import random

import numpy as np
import pytest

from auxstage.selection.index import Index
from auxstage.selection.policies import POLICIES
from auxstage.selection.windows import OPEN_END, Window
from tests import reference
from tests.reference import Item, Query, inf

# What an index leaves to its caller is tested through the routes.
SEARCHED = [policy for policy in POLICIES if not (policy.otherwise or policy.without_duplicates)]


def test_reference_knows_every_policy():
    assert {policy.name for policy in POLICIES} == set(reference.POLICIES)


@pytest.mark.parametrize(
    ("size", "spread", "ages", "open_ends"),
    [(30, 12, 3, 0.1), (1500, 20, 4, 0), (2500, 5000, 2500, 0.2), (2500, 300, 2, 0.02), (1500, 3, 1, 0.4)],
)
def test_index_picks_as_brute_force_does_at_every_moment(size, spread, ages, open_ends):
    rng, items, rows = random.Random(size + spread), [], []
    numbers = rng.sample(range(10 * size), size)
    for place, number in enumerate(numbers):
        s = rng.randrange(spread)
        e = s + rng.choice([0, 1, 2, 2, 2, 3, 3, 3, 9, 40, rng.randrange(spread)])
        s, e = (-inf if rng.random() < open_ends else s), (inf if rng.random() < open_ends else e)
        items.append(Item(f"{place:05}", "", "", s, e, rng.randrange(ages)))
        # Most became known in the order of their generation, so whole blocks are unknown at first.
        since = items[-1].g * 3 // ages if rng.random() < 0.999 else 0
        rows.append([number, max(s, -OPEN_END), min(e, OPEN_END), items[-1].g, since, OPEN_END])
    index = Index(np.array(rows))
    ended = rng.sample(rows, size // 3)
    for row in ended:
        row[-1] = row[-2] + rng.randrange(3)
    index.end(np.array([10 * size, *(row[0] for row in ended)]), np.array([0, *(row[-1] for row in ended)]))

    for at in range(4):
        known = [item for item, (*_, since, until) in zip(items, rows, strict=True) if since <= at < until]
        for policy in SEARCHED * 5:
            start, length = rng.randrange(-3, spread + 45), rng.choice([0, 0, 1, 2, 7, 20, spread])
            query = Query(start, start + length, rng.choice([0, 0, 1, 6]), rng.choice([0, 0, 3, -length]))
            picked = index.picks(policy, Window(query.start, query.stop, query.lo, query.hi), at)
            expected = [numbers[int(item.name)] for item in reference.select(policy.name, known, query)]
            assert sorted(picked) == sorted(expected), (policy.name, query, at)
