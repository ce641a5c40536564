"""The outlook, and every page of the console, on a small catalog and a large one."""

from datetime import UTC, datetime, timedelta
from statistics import median
from urllib.parse import urlencode

from benchmarks.catalogs import Filled
from benchmarks.measure import row, table

_CALLS_A_ROUND = 3


def over_sizes(small: Filled, large: Filled, rounds: int) -> None:
    """The two take turns call by call. The first call of each, which may build an index, does not count."""
    table("page or route", f"ms at {small.size:,}", f"at {large.size:,}, times that")
    for label, path in _paths().items():
        turns = [[_seconds(it, path) for it in (small, large)] for _ in range(_CALLS_A_ROUND * rounds + 1)]
        few, many = (median(seconds) for seconds in zip(*turns[1:], strict=True))
        row(label, f"{1000 * few:.0f}", f"{many / few:.2f}")


def _seconds(it: Filled, path: str) -> float:
    return it.service.http.get(path, timeout=600).raise_for_status().elapsed.total_seconds()


def _paths() -> dict[str, str]:
    run = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=2)
    start, stop = run + timedelta(hours=3), run + timedelta(hours=12)
    name = f"S5P_OFFL_AUX_MET_2D_{start:%Y%m%dT%H%M%S}_{stop:%Y%m%dT%H%M%S}_{run:%Y%m%dT%H%M%S}.nc"
    granule = urlencode({"processor": "NO2", "mode": "OFFL", "start": start, "stop": start})
    return {
        "`GET /outlook`": "/api/v1/outlook",
        "`GET /coverage`": "/api/v1/coverage",
        "`/metrics`": "/metrics",
        "status": "/",
        "timeline": "/timeline",
        "deliveries": "/deliveries",
        "products": "/products",
        "products of a type": "/products?type=AUX_NISE__",
        "a product": f"/products/{name}",
        "impact of withdrawing it": f"/impact?withdraw={name}",
        "resolver, with explanation": f"/resolve?{granule}",
        "upload": "/upload",
        "baselines": "/baselines",
        "audit": "/audit",
        "lost runs": "/lost-runs",
        "retention dry run": "/retention/dry-run",
    }
