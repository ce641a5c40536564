"""The outlook, and every page of the console, on a small catalog and a large one."""

from datetime import UTC, datetime, timedelta
from statistics import median
from urllib.parse import urlencode
from uuid import uuid4

from benchmarks.catalogs import FilledService
from benchmarks.measure import row, table

_CALLS_A_ROUND = 3


def over_sizes(small: FilledService, large: FilledService, rounds: int) -> None:
    """Time each page on both catalogs, alternately.

    The first call of each, which may build an index, does not count.
    """
    table("page or route", f"ms at {small.size:,}", f"at {large.size:,}, times that")
    for label, path in _paths().items():
        pairs = [
            [_seconds(sized, path) for sized in (small, large)] for _ in range(_CALLS_A_ROUND * rounds + 1)
        ]
        few, many = (median(seconds) for seconds in zip(*pairs[1:], strict=True))
        row(label, f"{1000 * few:.0f}", f"{many / few:.2f}")


def _seconds(sized: FilledService, path: str) -> float:
    if path in ("/", "/timeline"):
        # Until the next write, these pages would reuse their last report.
        token = {"name": uuid4().hex, "role": "reader"}
        sized.service.http.post("/api/v1/tokens", json=token).raise_for_status()
    return sized.service.http.get(path, timeout=600).raise_for_status().elapsed.total_seconds()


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
        "search for a word": "/products?name=temperature",
        "search for the start of a name": f"/products?name={name[:30].lower()}",
        "search that finds nothing": "/products?name=nothing",
        "a product": f"/products/{name}",
        "impact of withdrawing it": f"/impact?withdraw={name}",
        "resolver, with explanation": f"/resolve?{granule}",
        "upload": "/upload",
        "baselines": "/baselines",
        "audit": "/audit",
        "lost runs": "/lost-runs",
        "retention dry run": "/retention/dry-run",
    }
