"""Each policy by an example that was worked out from its definition, for ours and for the reference."""

from datetime import timedelta

import pytest

from auxstage.errors import QueryError
from auxstage.selection.policies import policy_named
from auxstage.selection.products import Product
from auxstage.selection.times import OPEN_START, OPEN_STOP
from auxstage.selection.windows import Window
from tests import reference
from tests.reference import HOUR, Item, Query, inf, moment

# Start, stop and generation time, in hours.
CATALOG = {
    "long": (0, 48, 1),
    "wide": (6, 26, 2),
    "tight": (9, 20, 0),
    "twin": (9, 20, 3),
    "early": (2, 10, 5),
    "middle": (14, 19, 4),
    "open": (30, inf, 0),
}


def time(hours):
    return {-inf: OPEN_START, inf: OPEN_STOP}.get(hours) or moment(hours * HOUR)


@pytest.mark.parametrize(
    ("policy", "start", "stop", "expected"),
    [
        ("ValCover", 9, 20, "long wide tight twin"),
        ("LatestValCover", 10, 21, "wide"),
        ("LatestValCover", 29, 49, ""),
        ("LatestValCoverClosest", 10, 20, "twin"),
        ("BestCenteredCover", 10, 20, "long"),
        ("LatestValCoverNewestValidity", 10, 21, "wide"),
        ("LatestValCoverNewestValidity", -2, -1, "open"),
        ("ValIntersect", 26, 30, "long"),
        ("ValIntersect", 26, 26, "long wide"),
        ("ValIntersect", 30, 30, "long open"),
        ("ValIntersectWithoutDuplicates", 10, 14, "long wide twin"),
        ("LatestValIntersect", 10, 20, "middle"),
        ("LatestValIntersectClosest", 8, 10, "twin"),
        ("LargestOverlap", 10, 20, "twin"),
        ("LargestOverlap", 3, 10, "early"),
        ("LargestOverlap85", -3, 17, "long"),
        ("LargestOverlap85", -4, 16, ""),
        ("LatestValidity", 0, 1, "open"),
        ("LatestStartValidity", 0, 1, "open"),
        ("LatestValidityBefore", 29, 30, "middle"),
        ("LatestStopValidity", 0, 1, "open"),
        ("LastCreated", 40, 41, "early"),
        ("LatestValidityClosest", 10, 20, "middle"),
        ("ClosestStartValidity", 10, 20, "twin"),
        ("ClosestStopValidity", 900, 901, "long"),
    ],
)
def test_policy_picks_as_its_definition_says(policy, start, stop, expected):
    products = [Product(name, name, "", "", "", *map(time, it), ()) for name, it in CATALOG.items()]
    ours = policy_named(policy).select(products, Window.around(time(start), time(stop)))
    items = [Item(name, "", "", *(hours * HOUR for hours in it)) for name, it in CATALOG.items()]
    brute = reference.select(policy, items, Query(start * HOUR, stop * HOUR))
    assert [it.name for it in ours] == [it.name for it in brute] == expected.split()


def test_policy_may_be_in_any_letter_case_and_in_british_spelling():
    assert policy_named("bestcentredcover") is policy_named("BESTCENTEREDCOVER")


def test_mistyped_policy_names_the_nearest():
    with pytest.raises(QueryError, match="Did you mean LatestValCover"):
        policy_named("LatestValCovr")


def test_stop_before_start_and_margins_that_leave_no_window_are_mistakes():
    with pytest.raises(QueryError, match="before start"):
        Window.around(time(2), time(1))
    with pytest.raises(QueryError, match="no window"):
        Window.around(time(1), time(2), timedelta(hours=-2))
