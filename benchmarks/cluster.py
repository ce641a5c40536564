"""On real PostgreSQL and MinIO, which must be on PATH and share the cores."""

import os
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from benchmarks import recall
from benchmarks import selection as on_any_database
from benchmarks.inputs import Inputs
from benchmarks.measure import emptied, ratios, row, spread, table
from tests.backends import S3, Postgres, new_cluster
from tests.serving import Server, eventually

BACKLOG = 4


def selection(inputs: Inputs, rounds: int) -> None:
    with Postgres(options=()) as postgres:
        on_any_database.against_muninn(inputs, rounds, postgres.new_database)


def recording(inputs: Inputs, rounds: int) -> None:
    with Postgres(options=()) as postgres:
        recall.recording(inputs, rounds, postgres.new_database())


def backlog(inputs: Inputs, rounds: int) -> None:
    """Time how fast one and two workers clear a backlog of full steps.

    The steps are queued while no worker runs. The time is from when the workers are ready to the last end.
    """
    # With a hole at T+12, so that the work is the same for each step and no OFFL file is due.
    files = [path for hours in (3, 6, 9, *range(15, 48, 3))[:BACKLOG] for path in inputs.step(hours)]
    taken: dict[int, list[dict[str, float]]] = defaultdict(list)
    for _ in range(rounds):
        for workers in (1, 2):
            taken[workers].append(_cleared(emptied(inputs.work / "data"), files, workers))
    table(
        "single-core workers",
        f"seconds for {BACKLOG} steps",
        "times one",
        "CPU s a step: workers",
        "S3 server",
        "PostgreSQL",
    )
    for workers, runs in taken.items():
        seconds = [run["seconds"] for run in runs]
        costs = (spread([run[part] / BACKLOG for run in runs]) for part in ("workers", "s3", "postgres"))
        row(workers, spread(seconds), spread(ratios([run["seconds"] for run in taken[1]], seconds)), *costs)


def _cleared(folder: Path, files: list[Path], count: int) -> dict[str, float]:
    cores = sorted(os.sched_getaffinity(0))
    with ExitStack() as stack:
        postgres, s3 = stack.enter_context(Postgres(options=())), stack.enter_context(S3(folder))
        # Each worker's share of the servers runs on its core, or one worker would have two cores.
        servers = {"s3": s3.process.pid, "postgres": postgres.process.pid}
        settings = new_cluster(postgres, s3)
        api = stack.enter_context(Server(folder / "api", WORKERS="0", **settings))
        for path in files:
            with path.open("rb") as file:
                api.post(iter(lambda file=file: file.read(1 << 20), b""), path.name).raise_for_status()
        os.sync()
        for pid in (*servers.values(), api.process.pid):
            _pin(pid, cores[:count])
        before = {name: _cpu_seconds(pid) for name, pid in servers.items()}
        workers = [
            Server(folder / f"worker-{n}", command="worker", WORKERS="1", **settings) for n in range(count)
        ]
        began = _start_together(stack, workers, cores)
        eventually(
            lambda: (
                time.sleep(0.25) or all(sent["ended_at"] for sent in api.get("/deliveries")["deliveries"])
            ),
            900,
        )
        seconds = time.perf_counter() - began
        if {sent["state"] for sent in api.get("/deliveries")["deliveries"]} != {"done"}:
            raise ValueError("a delivery is not done")
        used = {name: _cpu_seconds(pid) - before[name] for name, pid in servers.items()}
        return {
            "seconds": seconds,
            "workers": sum(_cpu_seconds(worker.process.pid) for worker in workers),
            **used,
        }


def _start_together(stack: ExitStack, workers: list[Server], cores: list[int]) -> float:
    """Start the workers at once, and return the moment when all were ready.

    Each starts from a thread that is bound to its core, which it inherits.
    """

    def start(worker: Server, core: int) -> Server:
        os.sched_setaffinity(0, [core])
        return worker.__enter__()

    with ThreadPoolExecutor(len(workers)) as pool:
        for started in pool.map(start, workers, cores):
            stack.push(started.__exit__)
    return time.perf_counter()


def _pin(pid: int, cores: list[int]) -> None:
    root = psutil.Process(pid)
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.NoSuchProcess, ProcessLookupError):
            for thread in process.threads():
                os.sched_setaffinity(thread.id, cores)


def _cpu_seconds(pid: int) -> float:
    root = psutil.Process(pid)
    return sum(sum(process.cpu_times()[:4]) for process in (root, *root.children(recursive=True)))
