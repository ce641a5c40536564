"""The two deployments as real processes on small disks of their own, and what can happen to them."""

import os
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count

import psutil

from tests.backends import S3, Postgres, new_cluster
from tests.faults.workload import SETTINGS
from tests.serving import Server

TOKEN = "fault-harness"
WORKER_TIMEOUT = 3


class Disk:
    """A tmpfs, so that it can really be full. The caller must have a mount namespace of its own."""

    def __init__(self, folder, stack):
        self.folder, self.lock = folder, threading.Lock()
        folder.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1g,mode=755", "none", folder], check=True)
        stack.callback(subprocess.run, ["umount", "--lazy", folder], check=True)

    def fill(self, rng):
        with (self.folder / "ballast").open("wb", buffering=0) as ballast:
            # Sometimes a little is left, so that a write fails halfway.
            spare, end = rng.choice([0, 0, 100_000, 1_000_000]), time.monotonic() + rng.uniform(1, 3)
            while time.monotonic() < end:
                with suppress(OSError):
                    if (room := shutil.disk_usage(self.folder).free - spare) > 0:
                        os.posix_fallocate(ballast.fileno(), os.fstat(ballast.fileno()).st_size, room)
                time.sleep(0.2)
            (self.folder / "ballast").unlink()


class Pod:
    """A process that is started again until it runs, as a supervisor would."""

    _numbers = count()

    def __init__(self, disk, logs, command, settings):
        self._disk, self._logs, self._command, self._settings = disk, logs, command, settings
        self.lock, self._data = threading.Lock(), None
        self.start()

    def start(self):
        for _ in range(60):
            with suppress(AssertionError, OSError):
                self._data = self._data or self._disk.folder / f"{self._command}-{next(self._numbers)}"
                server = Server(self._data, command=self._command, TOKEN=TOKEN, **self._settings)
                server.log = self._logs / f"{self._data.name}.log"
                self.server = server.__enter__()
                return
            time.sleep(0.5)
        raise RuntimeError(f"{self._command} does not start; see {self._logs}")

    def kill(self, rng, may_vanish=False):
        self.server.process.kill()
        self.server.__exit__()
        if may_vanish and rng.random() < 0.5:
            shutil.rmtree(self._data, ignore_errors=True)
            self._data = None
        self.start()

    def pause(self, rng):
        family = [self._process, *self._process.children(recursive=True)]
        _each(family, psutil.Process.suspend)
        time.sleep(WORKER_TIMEOUT + rng.uniform(2, 4))
        _each(family, psutil.Process.resume)

    def stop(self):
        self.server.__exit__()

    @property
    def _process(self):
        return psutil.Process(self.server.process.pid)


def _each(processes, action):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            action(process)


class Site:
    """`faults` has, by name, the things that each can strike, and how."""

    def __init__(self, apis, workers, faults):
        self.apis, self.pods, self.faults = apis, [*apis, *workers], faults


@contextmanager
def single(folder, logs):
    with ExitStack() as stack:
        disk = Disk(folder / "disk", stack)
        pod = Pod(disk, logs, "serve", SETTINGS)
        stack.callback(pod.stop)
        faults = {
            "kill the service": [(pod, pod.kill)] * 2,
            "pause the service": [(pod, pod.pause)],
            "fill the disk": [(disk, disk.fill)],
        }
        yield Site([pod], [], faults)


@contextmanager
def cluster(folder, logs):
    with ExitStack() as stack:
        disks = [Disk(folder / name, stack) for name in ("pods", "postgres", "s3")]
        postgres = stack.enter_context(Postgres(disks[1].folder, options=()))
        s3 = stack.enter_context(S3(disks[2].folder))
        settings = SETTINGS | new_cluster(postgres, s3) | {"WORKER_TIMEOUT": f"{WORKER_TIMEOUT}s"}

        def pod(command, workers):
            started = Pod(disks[0], logs, command, settings | {"WORKERS": workers})
            stack.callback(started.stop)
            return started

        def restart(daemon, rng):
            daemon.stop()
            time.sleep(rng.uniform(0.5, 2))
            daemon.start()

        def fill_under(disk, daemon, rng):
            disk.fill(rng)
            # PostgreSQL may give up for want of room for its log.
            with suppress(subprocess.TimeoutExpired):
                daemon.process.wait(1)
                daemon.start()

        apis, workers = [pod("serve", "0") for _ in range(2)], [pod("worker", "2") for _ in range(2)]
        faults = {
            "kill an API": [(it, partial(it.kill, may_vanish=True)) for it in apis],
            "kill a worker": [(it, partial(it.kill, may_vanish=True)) for it in workers],
            "pause a worker": [(it, it.pause) for it in workers],
            "restart PostgreSQL": [(disks[1], partial(restart, postgres))],
            "restart the store": [(disks[2], partial(restart, s3))],
            "fill a disk": [
                (disks[0], disks[0].fill),
                (disks[1], partial(fill_under, disks[1], postgres)),
                (disks[2], partial(fill_under, disks[2], s3)),
            ],
        }
        yield Site(apis, workers, faults)
