"""A campaign's /resolve and /select beside those of operations, frozen and not."""

from collections import defaultdict
from statistics import median
from typing import Any

from benchmarks import archive
from benchmarks.catalogs import Caller, FilledService, filled
from benchmarks.inputs import Inputs
from benchmarks.measure import ratios, row, spread, table
from benchmarks.selection import ORBIT

_CALLS_A_ROUND = 200
_ORBITS_A_BATCH = 1000
_WITHDRAWALS = 20
_NO2 = {"processor": "NO2", "mode": "RPRO"}
_LATEST = {"type": archive.BUSIEST_TYPE, "policy": "LatestValCover", "mode": "RPRO"}
_SIDES: tuple[dict[str, str], ...] = ({}, {"campaign": "live"}, {"campaign": "frozen"})


def against_operations(inputs: Inputs, rounds: int, size: int = 100_000) -> None:
    """Ask each question of all three. The first to ask fills the cache, so they take turns at that."""
    taken: dict[tuple[str, int], list[float]] = defaultdict(list)
    with filled(inputs.work / "data", size) as archive_service:
        _start_campaigns(archive_service)
        caller = Caller(archive_service)
        for seed in range(rounds + 1):
            calls: dict[tuple[str, int], list[float]] = defaultdict(list)
            for turn, start in enumerate(archive.times(size, _CALLS_A_ROUND, seed)):
                granule = {"start": start, "stop": start + ORBIT}
                for side in ((turn + offset) % len(_SIDES) for offset in range(len(_SIDES))):
                    calls["/resolve", side].append(caller.get("resolve", _NO2 | granule | _SIDES[side])[0])
                    calls["/select", side].append(caller.get("select", _LATEST | granule | _SIDES[side])[0])
            starts = (archive.first_day(size) + (100 + n) * ORBIT for n in range(_ORBITS_A_BATCH))
            batch = _NO2 | {"granules": [{"start": start, "stop": start + ORBIT} for start in starts]}
            for side, campaign in list(enumerate(_SIDES)) * 3:
                seconds = caller.post("resolve", batch | campaign)[0]
                calls[f"/resolve of {_ORBITS_A_BATCH:,} orbits", side].append(seconds)
            # The first round warms up.
            for key in calls if seed else ():
                taken[key].append(1000 * median(calls[key]))
    table("answer", "operations, ms", "a campaign, times that", "a frozen campaign")
    for question in dict.fromkeys(question for question, _ in taken):
        plain = taken[question, 0]
        row(
            question,
            f"{median(plain):.2f}",
            *(spread(ratios(taken[question, side], plain)) for side in (1, 2)),
        )


def _start_campaigns(archive_service: FilledService) -> None:
    """Start two campaigns with a table of their own, and withdraw products that they can be given."""

    def post(route: str, body: object) -> Any:
        return archive_service.service.http.post(f"/api/v1/{route}", json=body).raise_for_status().json()

    name = archive.Entry("OPER", "CFG_NO2___", archive.LONG_AGO, None, archive.first_day(0)).name
    post("products", [{"name": name, "url": f"file:///archive/{name}"}])
    why = {"reason": "A benchmark"}
    for campaign in ("live", "frozen"):
        post("campaigns", {"name": campaign, "mode": "RPRO", "frozen": campaign == "frozen", **why})
        post("baselines/activate", {"products": [name], "campaign": campaign, **why})
    snow = [entry for entry in archive.entries(archive_service.size) if entry.type == "AUX_NISE__"]
    for entry in snow[:: len(snow) // _WITHDRAWALS][:_WITHDRAWALS]:
        post(f"products/{entry.name}/withdraw", why)
