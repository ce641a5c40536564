from datetime import UTC, datetime, timedelta

import pytest

from auxstage.selection.errors import QueryError
from auxstage.selection.policies import policy_named
from auxstage.selection.products import Product
from auxstage.selection.windows import Window


def hour(number):
    return datetime(2017, 11, 28, tzinfo=UTC) + timedelta(hours=number)


def product(name, start, stop, generated):
    return Product(name, name, "S5P", "AUX_MET_TP", "NRTI", hour(start), hour(stop), hour(generated), ())


CATALOG = [product("new", 15, 24, 12), product("old", 3, 48, 0), product("early", 3, 12, 1)]


@pytest.mark.parametrize(
    ("policy", "start", "stop", "margin", "expected"),
    [
        ("LatestValCover", 15, 24, 0, ["new"]),
        ("LatestValCover", 14, 16, 0, ["old"]),
        ("LatestValCover", 16, 17, 2, ["old"]),
        ("LatestValCover", 47, 49, 0, []),
        ("ValCover", 16, 17, 0, ["old", "new"]),
        ("ValIntersect", 12, 15, 0, ["old"]),
        ("ValIntersect", 13, 14, 3, ["early", "old", "new"]),
        ("ValIntersect", 12, 12, 0, ["early", "old"]),
        ("latestvalintersect", 11, 16, 0, ["new"]),
    ],
)
def test_policy_picks_as_its_definition_says(policy, start, stop, margin, expected):
    window = Window.around(hour(start), hour(stop), timedelta(hours=margin), timedelta(hours=margin))
    assert [chosen.name for chosen in policy_named(policy).select(CATALOG, window)] == expected


def test_mistyped_policy_names_the_nearest():
    with pytest.raises(QueryError, match="Did you mean LatestValCover"):
        policy_named("LatestValCovr")


def test_stop_before_start_is_a_mistake():
    with pytest.raises(QueryError, match="before start"):
        Window.around(hour(2), hour(1))
