"""Sum up the statistics of a product's files for its page."""

from collections import defaultdict
from collections.abc import Iterable
from math import fsum

from auxstage.api.documents import Json


def by_variable(files: Iterable[Json]) -> list[Json]:
    """Return a row for each variable, over all the steps, levels and files that have statistics.

    The fields of one variable in one product are taken to be equally large.
    """
    fields = defaultdict(list)
    for file in files:
        for row in file.get("statistics", ()):
            fields[row["variable"]].append(row)
    return [_joined(rows) for _, rows in sorted(fields.items())]


def _joined(rows: list[Json]) -> Json:
    filled = [row for row in rows if row["mean"] is not None]
    # A share can round to 1 although a point has a value.
    weights = [max(1 - row["missing_share"], 1e-16) for row in filled]
    total = fsum(weights)
    means = (weight / total * row["mean"] for weight, row in zip(weights, filled, strict=True))
    return {
        "variable": rows[0]["variable"],
        "minimum": min((row["minimum"] for row in filled), default=None),
        "maximum": max((row["maximum"] for row in filled), default=None),
        "mean": sum(means) if filled else None,
        "missing_share": fsum(row["missing_share"] for row in rows) / len(rows),
    }
