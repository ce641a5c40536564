import random

import pytest

from auxstage.catalog import deliveries, name_search

pytestmark = pytest.mark.both_backends


def test_every_spelling_is_found_that_a_scan_would_find(service):
    chance, catalog = random.Random(1), service.deployment.catalog

    def word(shortest, longest):
        return "".join(chance.choices("aAbB_1éÉ.", k=chance.randint(shortest, longest)))

    names = {word(1, 5) for _ in range(150)}
    with catalog.write() as tx:
        for number, name in enumerate(names):
            deliveries.add(tx, deliveries.Arrival(f"x{number}", name, "api", "test"), 1)
    with catalog.read() as tx:
        for text in (word(1, 3) for _ in range(50)):
            starting = {name for name in names if name.lower().startswith(text.lower())}
            equal = {name for name in starting if name[len(text) :][:1] in ("", ".")}
            for find, expected in ((name_search.starting_with, starting), (name_search.equal_to, equal)):
                assert {it.filename for it in find(tx, text, 200).deliveries} == expected, text
