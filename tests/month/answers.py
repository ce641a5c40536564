"""Hold the service's answers against the ledger, and later against themselves."""

import hashlib
from collections import Counter
from functools import cache

import orjson

from tests.month import providers
from tests.month.ledger import Listed
from tests.reference import at, inf, iso
from tests.reference_s5p import MET


class Answers:
    def __init__(self, server, ledger):
        self.server, self._ledger = server, ledger
        self.checked, self.replayed, self.wrong, self.seen = 0, 0, [], Counter()
        self.last_named = {}
        """By checksum and name, when an answer last listed a stored file."""
        self._given, self._contents = [], {}

    def ask(self, now, questions):
        """Returns those that are blocked."""
        batch = self._post(questions)
        answers = batch["resolutions"]
        self._given.append((batch["as_of"], questions, [self._digest(it) for it in answers]))
        for question, answer in zip(questions, answers, strict=True):
            self._check(now, question, answer)
        if self.server.get("/resolve", **_as_asked(*questions[0])) | {"as_of": batch["as_of"]} != answers[0]:
            self.wrong.append(f"{iso(now)}: {_as_asked(*questions[0])} differs when it is asked alone")
        return [it for it, answer in zip(questions, answers, strict=True) if answer["status"] == "blocked"]

    def replay(self):
        for as_of, questions, digests in reversed(self._given):
            answers = self._post(questions, as_of)["resolutions"]
            self.replayed += len(answers)
            self.wrong += [
                f"{as_of}: {_as_asked(*question)} differs when it is replayed"
                for question, answer, digest in zip(questions, answers, digests, strict=True)
                if self._digest(answer) != digest
            ]

    @property
    def files_read(self):
        return len(self._contents)

    def _post(self, questions, as_of=None):
        body = {"granules": [_as_asked(*it) for it in questions], "as_of": as_of}
        response = self.server.api.post("/resolve", json=body)
        assert response.status_code == 200, response.text
        return orjson.loads(response.content)

    def _digest(self, answer):
        """Of every word of it, but for the port."""
        return hashlib.sha1(orjson.dumps(answer).replace(self.server.url.encode(), b"")).digest()

    def _check(self, now, question, answer):
        status, baseline, inputs = self._ledger.resolve(now, *question)
        expected = {"status": status, "baseline": baseline, **inputs}
        given = {key: answer[key] for key in ("status", "baseline")}
        given |= {it["type"]: (it["status"], self._listed(now, it)) for it in answer["inputs"]}
        self.checked += 1
        mode = question[1]
        self.seen.update([(mode, status), *((mode, type_, it[0]) for type_, it in inputs.items())])
        if given != expected:
            key = min(key for key in given | expected if given.get(key) != expected.get(key))
            difference = _difference(given.get(key), expected.get(key))
            self.wrong.append(f"{iso(now)}: {_as_asked(*question)} has {key}: {difference}")

    def _listed(self, now, input_):
        listed = {}
        for product in input_["products"]:
            slot = product["type"], product["file_class"], *_validity(product), _time(product["generated_at"])
            for file in product["files"]:
                key = Listed(*slot, file["name"], *_validity(file))
                listed[key] = "listed twice" if key in listed else self._content(now, product["type"], file)
        return listed

    def _content(self, now, type_, file):
        """A forecast's values, or the checksum of any other file. Each is downloaded once."""
        if not file["url"].startswith(self.server.url):
            return file["sha256"]
        key = file["sha256"], file["name"]
        self.last_named[key] = now
        if key not in self._contents:
            content = self.server.download(file)
            checksum = hashlib.sha256(content).hexdigest()
            if (checksum, len(content)) != (file["sha256"], file["size"]):
                self._contents[key] = "other bytes than its checksum and size say"
            else:
                self._contents[key] = providers.held_by(content) if type_ in MET else checksum
        return self._contents[key]


def _difference(given, expected):
    if not (isinstance(given, tuple) and isinstance(expected, tuple)):
        return f"{given}, not {expected}"
    if given[0] == expected[0] and given[1].keys() == expected[1].keys():
        return f"other values in {[it.name for it in given[1] if given[1][it] != expected[1][it]]}"
    return ", not ".join(f"{status} {sorted(files)}" for status, files in (given, expected))


def _as_asked(processor, mode, start, stop):
    return {"processor": processor, "mode": mode, "start": iso(start), "stop": iso(stop)}


def _validity(it):
    start, stop = it["validity_start"], it["validity_stop"]
    return _time(start) if start else -inf, _time(stop) if stop else inf


_time = cache(at)
