"""What the service takes of disk, memory and open files, and what of that it should have given back."""

import re
from collections import Counter
from dataclasses import dataclass

import psutil

from tests.leftovers import files_below, lasting
from tests.month.ledger import GRACE, RETENTION
from tests.reference import HOUR, at, iso
from tests.reference_s5p import MET, OFFLINE_STEPS

_FORECAST = re.compile(r"S5P_(NRTI|OFFL)_(AUX_MET_..)_(\w{15})_\w{15}_(\w{15})\b.*")


@dataclass(frozen=True)
class Footprint:
    """Sizes are in bytes. A file with two names counts once."""

    near_real_time: int
    raw_grib: int
    kept: int
    """What has no retention: OFFL files, NISE, TM5 and tables."""
    databases: int
    memory: int
    """Resident, of the service and its children."""
    open_files: int
    threads: int


def measure(server, raw):
    """`raw` has the ids of the GRIB deliveries."""
    sizes = {"near_real_time": {}, "raw_grib": {}, "kept": {}}
    for path in _stored(server, "files") + _stored(server, "deliveries"):
        kind = "raw_grib" if path.name in raw else "near_real_time" if "_NRTI_" in path.name else "kept"
        sizes[kind][path.stat().st_ino] = path.stat().st_size
    service = psutil.Process(server.process.pid)
    processes = [service, *service.children(recursive=True)]
    return Footprint(
        **{kind: sum(each.values()) for kind, each in sizes.items()},
        databases=sum(path.stat().st_size for path in server.data.glob("*.sqlite*")),
        memory=sum(it.memory_info().rss for it in processes),
        open_files=sum(it.num_fds() for it in processes),
        threads=sum(it.num_threads() for it in processes),
    )


def faults(server, now, scale, ledger, raw, last_named):
    """Every stored forecast file needs a reason to be there, and none that was named may go too soon."""
    stored = {tuple(path.name.split("_", 1)) for path in _stored(server, "files")}
    offline = {type_: ledger.offline(type_) for type_ in MET}
    # Expiry and then the purge each wait for a pass.
    settled = now - 2 * scale.tick - GRACE
    for name, count in Counter(name for _, name in stored).items():
        match = _FORECAST.fullmatch(name)
        if match and count > _most_copies(match, settled, scale.keep_corrected, ledger, offline):
            yield f"{iso(now)}: {count} of {name} are still stored"
    for (checksum, name), time in last_named.items():
        if now - time < GRACE and (checksum, name) not in stored:
            yield f"{iso(now)}: {name} is deleted, though it was selected at {iso(time)}"
    left = {path.name for path in _stored(server, "deliveries")}
    for delivery, time in raw.items():
        if delivery in left and now - time > scale.keep_raw + scale.tick:
            yield f"{iso(now)}: the GRIB delivered at {iso(time)} is still stored"
        if delivery not in left and now - time < scale.keep_raw:
            yield f"{iso(now)}: the GRIB delivered at {iso(time)} is deleted already"
    for path in lasting(lambda: _stored(server, "scratch")):
        yield f"{iso(now)}: {path} is left behind"


def growth(days):
    """What is higher in the last quarter of the days than in the second, by more than noise."""
    quarter = len(days) // 4
    earlier, later = days[quarter : len(days) // 2], days[-quarter:]
    for name, factor, more in (("memory", 1.1, 0), ("open_files", 1, 8), ("threads", 1, 8)):
        before, after = (max(getattr(it, name) for it in some) for some in (earlier, later))
        if after > factor * before + more:
            yield f"{name} grew from {before:,} to {after:,}"


def _most_copies(match, settled, keep_corrected, ledger, offline):
    """A step that changed of late may have parts and older versions. Any other has one file, or none."""
    file_class, type_, start, run = match[1], match[2], at(match[3]), at(match[4])
    undoable_since = settled + GRACE - keep_corrected
    if file_class == "OFFL":
        steps = offline[type_][run]
        return 9 if any(it.changed_at >= settled or it.displaced_at > undoable_since for it in steps) else 1
    hours = (start - run) // HOUR
    # The geopotential has no step, and belongs to them all.
    steps = [it for key, it in ledger.steps.items() if key[:2] == (type_, run) and hours in (0, it.hours)]
    if run not in offline[type_] and hours in (0, *OFFLINE_STEPS):
        return 9
    if any(it.displaced_at > undoable_since for it in steps):
        return 9
    last_completed = max(it.changed_at for it in offline[type_][run]) if hours in OFFLINE_STEPS else 0
    if last_completed > settled or any(it.delivered_at + RETENTION > settled for it in steps):
        return 9
    return int(hours > 0 and any(it.is_complete and it.expired_at > settled for it in steps))


def _stored(server, folder):
    return files_below(server.data / folder)
