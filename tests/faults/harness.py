"""Deliver and ask while faults strike, then hold the outcome against an undisturbed run."""

import hashlib
import json
import math
import random
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from threading import Event, Semaphore

from tests.faults import sites
from tests.faults.callers import Processor, Provider, files_of
from tests.faults.packs import EDITED_TYPE
from tests.faults.workload import SPARE_TYPE, Workload
from tests.forecast_files import read
from tests.leftovers import lasting
from tests.polling import eventually

AT_ONCE = 2
_OF_FAULTS = SPARE_TYPE, EDITED_TYPE


def run(deployment, faults, seed, folder, logs, only=()):
    """The figures. `broken` lists the promises that were not kept."""
    workload = Workload(seed, faults)
    (folder / "calm").mkdir()
    with sites.undisturbed(folder / "calm", logs, workload) as site:
        provider, broken = Provider(site, seed), site.broken
        for item in workload.items:
            provider.deliver(item)
        expected = _outcome(provider, workload)

    with deployment(folder, logs, workload) as site:
        site.broken += broken
        provider, processor, broken = Provider(site, seed), Processor(site, seed), site.broken
        site.faults = {kind: site.faults[kind] for kind in only or site.faults}
        ids, struck = _disturb(site, workload, faults, random.Random(seed), provider, processor)
        if (outcome := _outcome(provider, workload)) != expected:
            different = [key for key in outcome | expected if outcome.get(key) != expected.get(key)]
            broken.append(f"unlike the undisturbed run: {different[:5]}")
        broken += _wrong_fates(provider, workload.items, ids)
        broken += _missing_spares(provider, site.expected_spares)
        lost = 0
        for question, answer in processor.answers:
            if _placeless(processor.get("/resolve", **question, as_of=answer["as_of"])) == _placeless(answer):
                continue
            if site.was_at_risk(datetime.fromisoformat(answer["as_of"])):
                lost += 1
            else:
                broken.append(f"{question} does not replay as of {answer['as_of']}")
        broken += [f"left behind: {path}" for path in _leftovers(site)]
    return {
        "faults": dict(struck),
        "acknowledged": len(ids),
        "answers replayed": len(processor.answers),
        "of those, changed with writes that neither standby nor journal had": lost,
        "uploads begun anew": provider.counts["uploads begun anew"],
        "files checked": len(processor.fetched),
        "503s": provider.counts["503"] + processor.counts["503"],
        "broken": broken,
    }


def _disturb(site, workload, faults, rng, provider, processor):
    """Each fault comes a random moment after a delivery was let go, which may still be under way."""
    done, allowed, room, struck = Event(), Semaphore(0), Semaphore(AT_ONCE), Counter()

    ids = []

    def deliver_all():
        for item in workload.items:
            allowed.acquire()
            ids.append(provider.deliver(item))

    def strike(victim, action, its_rng):
        try:
            action(its_rng)
        finally:
            victim.lock.release()
            room.release()

    with ThreadPoolExecutor(AT_ONCE + 2) as pool:
        try:
            asking, delivering, strikes = (
                pool.submit(processor.ask_until, workload, done),
                pool.submit(deliver_all),
                [],
            )
            # Every kind comes before any comes again.
            kinds = [it for _ in range(faults) for it in rng.sample(list(site.faults), len(site.faults))]
            for kind in kinds[:faults]:
                victim, action = rng.choice(site.faults[kind])
                # On a slow machine, faults would otherwise leave the service no moment to work.
                while len(ids) < struck.total() - 1 and not delivering.done():
                    time.sleep(0.05)
                room.acquire()
                victim.lock.acquire()
                allowed.release()
                time.sleep(rng.uniform(0.02, 0.6))
                strikes.append(pool.submit(strike, victim, action, random.Random(rng.random())))
                struck[kind] += 1
                time.sleep(rng.uniform(0, 0.5))
                if rng.random() < 0.6:
                    strikes[-1].result()
            for each in strikes:
                each.result()
        finally:
            allowed.release(len(workload.items))
            try:
                delivering.result()
                _await_ends(provider)
            finally:
                done.set()
        asking.result()
    return ids, struck


def _await_ends(caller):
    """Patience starts anew with each one that ends."""

    def fewer_than(before):
        # A delivery goes from the first state to the second, and after a crash perhaps back.
        states = "queued", "running", "queued"
        left = len(
            {it["id"] for state in states for it in caller.listed("/deliveries", "deliveries", state=state)}
        )
        return left if left < before else None

    left = math.inf
    while left := caller.insist(partial(fewer_than, left)):
        time.sleep(0.5)


def _outcome(caller, workload):
    """The products with what their files hold, and what each granule gets."""
    _await_ends(caller)

    def values(file):
        content = caller.insist(partial(caller.download, file))
        # A file that we make has its date of creation.
        if re.search("_AUX_(MET_|NISERG)", file["name"]):
            content = b"".join(it.tobytes() for _, it in sorted(read(content).items()))
        return hashlib.sha256(content).hexdigest()

    products = [it for it in caller.listed("/products", "products") if it["type"] not in _OF_FAULTS]
    held = {file["sha256"]: (file["name"], values(file)) for it in products for file in it["files"]}
    outcome = {it["name"]: [held[file["sha256"]] for file in it["files"]] for it in products}
    for question in workload.all_questions():
        answer = caller.get("/resolve", **question)
        outcome[str(question)] = answer["status"], [held[file["sha256"]] for file in files_of(answer)]
    return outcome


def _wrong_fates(caller, items, ids):
    """A delivery whose acknowledgement was lost is sent again, so one of the two is a duplicate."""
    listed = caller.listed("/deliveries", "deliveries")
    ends = Counter(
        it["details"]["id"]
        for it in caller.listed("/audit", "entries")
        if re.fullmatch(r"delivery\.(done|duplicate|rejected|failed)", it["action"])
    )
    yield from (f"{it['filename']} ended {ends[it['id']]} times" for it in listed if ends[it["id"]] != 1)
    for item, delivery_id in zip(items, ids, strict=True):
        twins = {it["id"]: (it["state"], it["reason"]) for it in listed if it["filename"] == item.name}
        states = sorted(state for state, _ in twins.values() if state != "duplicate")
        if delivery_id not in twins or states != [item.fate] * (1 if item.fate == "done" else len(twins)):
            yield f"{item.name} should be {item.fate}, and is {twins}"


def _missing_spares(caller, items):
    """The files that a fault left to be taken in must all be there in the end, byte for byte."""

    def missing():
        held = {file["sha256"] for it in caller.listed("/products", "products") for file in it["files"]}
        return [it.name for it in items if hashlib.sha256(it.content).hexdigest() not in held]

    try:
        eventually(lambda: not missing())
    except AssertionError:
        return [f"{name} never arrived" for name in missing()]
    return []


def _leftovers(site):
    def found():
        folders = [pod.server.data / name for pod in site.pods for name in ("scratch", "inbox")]
        local = [path for folder in folders for path in folder.glob("*") if path.name != ".taken"]
        local += [path for folder in folders for path in folder.glob(".taken/*")]
        return [*local, *(it.key for it in site.apis[0].server.store.listing("inbox"))]

    return lasting(found)


def _placeless(answer):
    return re.sub(r"http://127\.0\.0\.1:\d+", "", json.dumps(answer))
