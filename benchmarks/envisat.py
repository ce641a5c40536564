"""Certifying an Envisat file: the bytes that are read, and the time beside one SHA-256 of the file."""

import hashlib
import re
import time
from pathlib import Path

from auxstage.converters import admission
from auxstage.converters.admission.terms import AdmissionOptions
from auxstage.deployment.declared_types import declared_types
from benchmarks.inputs import Inputs
from benchmarks.measure import emptied, ratios, row, spread, table
from tests.described_files import envisat

FILES = {
    "SCI_IN__AX": ("STATIC_PARAM", b"<settings>%s</settings>" % (b"<window>425.0 450.0</window>" * 2100)),
    "SCI_ES2_AX": ("ESFT_O2", bytes(range(256)) * 100_000),
}


def reads(inputs: Inputs, rounds: int) -> None:
    terms = AdmissionOptions(types=declared_types())
    table("type", "bytes", "bytes read", "share read", "milliseconds", "time, in SHA-256s of the file")
    for type_, (data_set, payload) in FILES.items():
        name, content = envisat(type_, {data_set: payload})
        (file := emptied(inputs.work / "data") / name).write_bytes(content)
        ours, hashing = [], []
        # The first round loads modules.
        for _ in range(rounds + 1):
            scratch = emptied(inputs.work / "out")
            before, began = _bytes_read(), time.perf_counter()
            admission.check(file, scratch, terms)
            ours.append(time.perf_counter() - began)
            read, began = _bytes_read() - before, time.perf_counter()
            hashlib.sha256(file.read_bytes())
            hashing.append(time.perf_counter() - began)
        times = spread([1000 * seconds for seconds in ours[1:]]), spread(ratios(ours[1:], hashing[1:]))
        row(type_, f"{len(content):,}", f"{read:,}", f"{read / len(content):.4f}", *times)


def _bytes_read() -> int:
    return int(re.findall(r"rchar: (\d+)", Path("/proc/thread-self/io").read_text())[0])
