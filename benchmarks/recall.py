"""What it costs to record jobs, and to recall them as the records grow."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

import psutil

from auxstage.deployment.deployment import catalog_of
from benchmarks import archive
from benchmarks.catalogs import Caller, FilledService, filled
from benchmarks.inputs import Inputs
from benchmarks.measure import MIB, emptied, ratios, row, spread, table
from tests.backends import as_settings
from tests.serving import Server

CALLERS = (1, 8, 32)
RECORDS = (10_000, 10_000_000)
HITS = 100

_PRODUCTS, _CALLS_A_ROUND = 100_000, 800
_ANSWERS_A_SET, _FILES_A_SET = 10, 15
_BAD = "S5P_OPER_LUT_NO2AMF_00000000T000000_99999999T999999_20200101T000000.nc"
_BAD_URL = f"file:///archive/{_BAD}"


def recording(inputs: Inputs, rounds: int, database_url: str = "") -> None:
    """Time NO2's resolutions with a job and without. Each caller asks again as soon as it has its answer."""
    table("callers", "granules", "a second without", "with a job: times as long", "times the service's CPU")
    with filled(inputs.work / "data", _PRODUCTS, database_url) as service:
        for callers in CALLERS:
            for label, days in (("of one day", 1), ("all with other files", 0)):
                taken = defaultdict(list)
                for seed in range(callers * 100, callers * 100 + rounds + 1):
                    starts = archive.times(_PRODUCTS, _CALLS_A_ROUND, seed)
                    if days:
                        starts = [datetime.combine(starts[0].date(), start.timetz()) for start in starts]
                    # So that neither of the two pays for reading the products into the cache.
                    Caller(service).post("resolve", [_granule(start) for start in starts])
                    for has_job in (seed % 2 == 0, seed % 2 == 1):
                        taken[has_job].append(_ask(service, callers, starts, has_job))
                (wall, cpu), (plain_wall, plain_cpu) = (
                    zip(*taken[it][1:], strict=True) for it in (True, False)
                )
                rate = f"{_CALLS_A_ROUND / median(plain_wall):.0f}"
                row(callers, label, rate, spread(ratios(wall, plain_wall)), spread(ratios(cpu, plain_cpu)))


def _granule(start: datetime) -> dict[str, object]:
    return {"processor": "NO2", "mode": "OFFL", "start": start, "stop": start + timedelta(minutes=5)}


def _ask(
    service: FilledService, callers: int, starts: Sequence[datetime], has_job: bool
) -> tuple[float, float]:
    """Resolve these granules, and return the seconds that it took and the service's CPU seconds."""

    def ask(first: int) -> None:
        caller = Caller(service)
        for start in starts[first::callers]:
            caller.get(
                "resolve", _granule(start) | ({"job": f"no2-{start:%Y%m%dT%H%M%S}"} if has_job else {})
            )

    process = psutil.Process(service.service.pid)
    began, used = time.perf_counter(), sum(process.cpu_times()[:2])
    with ThreadPoolExecutor(callers) as pool:
        list(pool.map(ask, range(callers)))
    return time.perf_counter() - began, sum(process.cpu_times()[:2]) - used


def over_sizes(
    inputs: Inputs, rounds: int, sizes: Sequence[int] = RECORDS, backends: Sequence[Mapping[str, str]] = ()
) -> None:
    """Time a recall with the same number of hits, alternating between the sizes.

    `backends` has the settings of a fresh deployment for each size. By default they are on SQLite.
    """
    folder, taken = emptied(inputs.work / "data"), defaultdict(list)
    with ExitStack() as stack:
        servers = [
            stack.enter_context(_with_records(folder / str(size), size, backends[n] if backends else {}))
            for n, size in enumerate(sizes)
        ]
        for _ in range(rounds):
            calls = [[_recall(server) for server in servers] for _ in range(20)]
            for size, seconds in zip(sizes, zip(*calls, strict=True), strict=True):
                taken[size].append(1000 * median(seconds))
        table("records", f"ms for {HITS} hits", "times the smallest", "journal MiB", "ms for a change")
        for size, server in zip(sizes, servers, strict=True):
            journal = sum(stored.size for stored in server.store.listing("journal")) / MIB
            ratio = spread(ratios(taken[size], taken[sizes[0]]))
            row(f"{size:,}", f"{median(taken[size]):.1f}", ratio, f"{journal:.1f}", f"{_change(server):.0f}")


def _recall(server: Server) -> float:
    began, found = time.perf_counter(), server.get("/recall", product=_BAD)
    if len(found["jobs"]) != HITS:
        raise ValueError(f"the recall has {len(found['jobs'])} jobs")
    return time.perf_counter() - began


def _change(server: Server) -> float:
    """Return the milliseconds of an operator's change, which waits for the journal, after a new record."""
    seconds = []
    for number in range(5):
        server.get("/resolve", **_granule(archive.LONG_AGO), job="late")
        response = server.api.post("/tokens", json={"name": f"t{number}", "role": "reader"})
        seconds.append(response.raise_for_status().elapsed.total_seconds())
    return 1000 * median(seconds)


@contextmanager
def _with_records(data: Path, size: int, settings: Mapping[str, str]) -> Iterator[Server]:
    """Serve a catalog that holds `size` records, of which `HITS`, evenly spread, name one table."""
    data.mkdir()
    sets, now = size // _ANSWERS_A_SET, time.time_ns() // 1000
    places = " UNION ALL ".join(f"SELECT {place} AS place" for place in range(_FILES_A_SET))

    def numbers(count: int) -> str:
        rest = f"UNION ALL SELECT n + 1 FROM numbers WHERE n < {count}"
        return f"WITH RECURSIVE numbers(n) AS (SELECT CAST(1 AS BIGINT) {rest})"

    def every(step: int) -> str:
        return f"n / {step} * {step} = n"

    # Each set differs from the one before it in one file, and each granule has two jobs.
    statements = (
        f"INSERT INTO given_files VALUES (0, 'bad', '{_BAD}', '{_BAD}', NULL, '{_BAD_URL}')",
        f"{numbers(sets + _FILES_A_SET)} INSERT INTO given_files"
        " SELECT n, 'id-' || n, 'product-' || n, 'file-' || n, NULL, 'file:///' FROM numbers",
        f"{numbers(sets)} INSERT INTO file_sets SELECT n, 'digest-' || n FROM numbers",
        f"{numbers(sets)} INSERT INTO file_set_members SELECT n, n + place FROM numbers CROSS JOIN"
        f" ({places}) AS places",
        f"{numbers(sets)} INSERT INTO file_set_members SELECT n, 0 FROM numbers"
        f" WHERE {every(sets * _ANSWERS_A_SET // HITS)}",
        f"{numbers(size)} INSERT INTO job_answers"
        " (number, job, mission, processor, mode, start, stop, status, at, file_set)"
        " SELECT n, 'job-' || n, 'S5P', 'NO2', 'NRTI', n / 2 * 60000000, (n / 2 + 1) * 60000000, 'ready',"
        f" {now - size} + n, (n - 1) / {_ANSWERS_A_SET} + 1 FROM numbers",
    )
    with closing(catalog_of(as_settings(settings, data=data))) as catalog:
        for statement in statements:
            with catalog.write_unversioned() as tx:
                tx.connection.exec_driver_sql(statement)
        if catalog.is_shared:
            with catalog.write_unversioned() as tx:
                tx.connection.exec_driver_sql(f"SELECT setval('job_answers_number_seq', {size})")
                tx.connection.exec_driver_sql("ANALYZE")
    with Server(data, **settings) as server:
        server.api.post("/products", json=[{"name": _BAD, "url": _BAD_URL}]).raise_for_status()
        # The journal is still catching up.
        while psutil.Process(server.process.pid).cpu_percent(3) > 10:
            pass
        yield server
