"""AUXIP pages of 1,000, from a small catalog and a large one."""

import random
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from statistics import median

from benchmarks.archive import BUSIEST_TYPE
from benchmarks.catalogs import FilledService
from benchmarks.measure import row, table

_CALLS_A_ROUND = 3
_PAGE = 1000
_FIRST_DATE = datetime(2020, 1, 1, tzinfo=UTC)
_OF_TYPE = (
    "Attributes/OData.CSC.StringAttribute/any(att:att/Name eq 'productType'"
    f" and att/OData.CSC.StringAttribute/Value eq '{BUSIEST_TYPE}')"
)
# Each with its further condition, its further options, and how far from the end it starts at most.
_QUESTIONS: dict[str, tuple[str, dict[str, str], int | None]] = {
    "after a date": ("", {}, None),
    "with attributes": ("", {"$expand": "Attributes"}, None),
    "of one type": (f" and {_OF_TYPE}", {}, None),
    "as prosEO polls, up to 5,000 behind": (" and startswith(Name,'S5P_OPER')", {"$count": "true"}, 5000),
    "with a count of all that follow": ("", {"$count": "true"}, None),
}
# Storing a million files would take hours, so the archive's registered ones get entries, a second apart.
_LIST_ALL = """
    INSERT INTO listing (
        id, file, product_id, name, size, md5, sha256, mission, type, file_class, validity_start,
        validity_stop, generated_at, archive, shape, modes, stored_at, published_at
    )
    SELECT
        product_id, file, product_id, name, 1000000, hex(randomblob(16)), hex(randomblob(32)), mission, type,
        file_class, validity_start, validity_stop, generated_at, '', '', '', :first, :first + number * 1000000
    FROM product_versions JOIN version_files ON version = number
    ORDER BY number
"""


def over_sizes(small: FilledService, large: FilledService, rounds: int) -> None:
    """Time pages of both catalogs, alternately and at scattered dates.

    The first call of each does not count.
    """
    for sized in (small, large):
        with closing(sqlite3.connect(sized.service.data / "catalog.sqlite", timeout=60)) as catalog, catalog:
            catalog.execute(_LIST_ALL, {"first": int(_FIRST_DATE.timestamp()) * 10**6})
    table("AUXIP page of 1,000 by PublicationDate", f"ms at {small.size:,}", f"at {large.size:,}, times that")
    rng = random.Random(1)
    for label, question in _QUESTIONS.items():
        calls = range(_CALLS_A_ROUND * rounds + 1)
        pairs = [[_seconds(sized, rng, *question) for sized in (small, large)] for _ in calls]
        few, many = (median(seconds) for seconds in zip(*pairs[1:], strict=True))
        row(label, f"{1000 * few:.0f}", f"{many / few:.2f}")


def _seconds(
    sized: FilledService, rng: random.Random, condition: str, options: dict[str, str], behind: int | None
) -> float:
    after = _FIRST_DATE + timedelta(seconds=sized.size - rng.randrange(3 * _PAGE, behind or sized.size))
    query = {
        "$filter": f"PublicationDate gt {after:%Y-%m-%dT%H:%M:%SZ}{condition}",
        "$orderby": "PublicationDate asc",
        "$top": _PAGE,
    }
    response = sized.service.http.get("/odata/v1/Products", params=query | options).raise_for_status()
    if len(response.json()["value"]) != _PAGE:
        raise RuntimeError(f"{response.url} gave no full page")
    return response.elapsed.total_seconds()
