"""What should be there, from what was delivered and done. It imports nothing of auxstage.

Forecasts are kept field by field, and the products are worked out afresh after every change.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from tests import reference_s5p
from tests.month.events import LEVELS, Field
from tests.reference import DAY, HOUR, bundle, inf, item
from tests.reference_s5p import MET, OFFLINE_STEPS, TABLE_TYPES

RETENTION, GRACE = 2 * DAY, DAY

_Z = Field("z", 0)
_TYPE_OF = defaultdict(lambda: "AUX_MET_2D", t="AUX_MET_TP", q="AUX_MET_QP")
_REQUIRED = {
    "AUX_MET_2D": {(name, None) for name in ("sp", "tco3", "ci", "sd", "u10", "v10")},
    "AUX_MET_TP": {("t", level) for level in LEVELS},
    "AUX_MET_QP": {("q", level) for level in LEVELS},
}


class Listed(NamedTuple):
    """A product's slot, and one of its files."""

    type: str
    file_class: str
    start: float
    stop: float
    generated: int
    name: str
    file_start: float
    file_stop: float


@dataclass
class Step:
    type: str
    run: int
    hours: int
    values: dict = field(default_factory=dict)
    changed_at: int = 0
    delivered_at: int = 0
    displaced_at: int = 0
    """When a correction, a withdrawal or a reinstatement last put other values in the place of its own."""
    expired_at: float = inf

    @property
    def time(self):
        return self.run + self.hours * HOUR

    @property
    def is_complete(self):
        return _REQUIRED[self.type] <= {(it.variable, it.level) for it in self.values}

    @property
    def stands(self):
        return self.expired_at == inf and self.is_complete

    @property
    def file(self):
        return item(self.type, self.time, self.time, self.run, "NRTI")


class Ledger:
    def __init__(self):
        self.steps, self.lost = {}, set()
        self._geopotential, self._seen, self._whole, self._checksums = {}, set(), {}, {}
        self._baselines, self._view = [], None
        self._forecasts, self._sent_whole, self._withdrawn = {}, {}, set()

    def forecast(self, now, sent, values):
        """Another origin changes nothing."""
        if not sent.origin:
            self._forecasts[sent] = now, values
            self._apply(now, sent.run, values)

    def set_withdrawn(self, now, sent, is_withdrawn):
        """Go through the deliveries again, as if those that are withdrawn had never come."""
        self._withdrawn = self._withdrawn | {sent} if is_withdrawn else self._withdrawn - {sent}
        for each, checksums in self._sent_whole.items():
            self._checksums |= {} if each in self._withdrawn else checksums
        if sent in self._forecasts:
            self._seen = {it for it in self._seen if it[0] != sent.run}
            for step in self.steps.values():
                step.values = {} if step.run == sent.run else step.values
            for each, (time, values) in self._forecasts.items():
                if each.run == sent.run and each not in self._withdrawn:
                    self._apply(time, each.run, values)
            for it in sent.fields:
                self.steps[_TYPE_OF[it.variable], sent.run, it.step].displaced_at = now
        self._view = None

    def withdrawn_checksums(self):
        return {it for sent in self._withdrawn for it in self._sent_whole.get(sent, {}).values()}

    def _apply(self, now, run, values):
        """Values that were seen before change nothing."""
        for it, digest in values.items():
            is_new = (run, it, digest) not in self._seen
            self._seen.add((run, it, digest))
            if it == _Z:
                self._geopotential[run] = {_Z: digest} if is_new else self._geopotential[run]
                touched = [s for s in self.steps.values() if (s.type, s.run) == ("AUX_MET_2D", run)]
            else:
                key = _TYPE_OF[it.variable], run, it.step
                touched = [self.steps.setdefault(key, Step(*key))]
                if is_new and it in touched[0].values:
                    touched[0].displaced_at = max(now, touched[0].displaced_at)
                touched[0].values |= {it: digest} if is_new else {}
            for step in touched:
                step.delivered_at, step.changed_at = now, now if is_new else step.changed_at
        self._view = None

    def add(self, sent, checksums):
        self._sent_whole[sent] = {(it, f.name): checksums[f.name] for it in sent.items for f in it.files}
        self._checksums |= self._sent_whole[sent]
        self.reinstate(*(it for it in sent.items if it.type not in TABLE_TYPES))

    def reinstate(self, *items):
        self._whole |= dict.fromkeys(items)
        self._view = None

    def withdraw(self, product):
        del self._whole[product]
        self._view = None

    def activate(self, time, tables):
        before = self._baselines[-1][1] if self._baselines else {}
        self._baselines.append((time, before | {it.type: it for it in tables}))

    def roll_back(self, now):
        self._baselines.append((now, self._baselines[-2][1]))

    def baseline(self, now):
        """Its number, and its tables."""
        number = sum(time <= now for time, _ in self._baselines)
        return number, list(self._baselines[number - 1][1].values())

    def retain(self, now):
        for type_ in MET:
            stretches = self._stretches(type_)
            youngest = {step.time: step for stretch in stretches for step in stretch}
            held = {step.time for steps in self.offline(type_).values() for step in steps}
            for stretch in stretches:
                arrived = max(stretch[0].run, *(step.changed_at for step in stretch))
                if now - arrived < RETENTION or stretch[0].run == stretches[-1][0].run:
                    continue
                needed = [it.time for it in stretch if youngest[it.time] is it and it.time not in held]
                for step in stretch:
                    if not (needed and needed[0] <= step.time <= needed[-1]):
                        step.expired_at, self._view = now, None

    def offline(self, type_):
        """By run, the steps of its OFFL file."""
        runs = {run for _, run, _ in self.steps}
        each = {run: [self.steps.get((type_, run, hours)) for hours in OFFLINE_STEPS] for run in runs}
        return {run: steps for run, steps in each.items() if all(it and it.is_complete for it in steps)}

    def resolve(self, now, processor, mode, start, stop):
        """The status, the baseline's number, and by type the status and the files with what each holds."""
        items, contents = self._view = self._view or self._products()
        number, tables = self.baseline(now)
        status, inputs = reference_s5p.resolve(processor, mode, start, stop, items, tables, self.lost)
        listed = {
            type_: (
                its_status,
                {Listed(p.type, p.file_class, p.s, p.e, p.g, *f): contents[p, f.name] for p, f in pairs},
            )
            for type_, (its_status, pairs) in inputs.items()
        }
        return status, number, listed

    def _products(self):
        items, contents = list(self._whole), dict(self._checksums)
        for type_ in MET:
            for stretch in self._stretches(type_):
                items.append(product := bundle([step.file for step in stretch]))
                contents |= {(product, step.file.name): self._values([step]) for step in stretch}
            for run, steps in self.offline(type_).items():
                items.append(product := item(type_, steps[0].time, steps[-1].time, run, "OFFL"))
                contents[product, product.name] = self._values(steps)
        return items, contents

    def _stretches(self, type_):
        """The NRTI steps of one run without a hole, the oldest run first."""
        steps = [step for key, step in sorted(self.steps.items()) if key[0] == type_ and step.stands]
        groups = groupby(enumerate(steps), lambda pair: (pair[1].run, pair[1].hours - 3 * pair[0]))
        return [[step for _, step in group] for _, group in groups]

    def _values(self, steps):
        z = self._geopotential.get(steps[0].run, {}) if steps[0].type == "AUX_MET_2D" else {}
        return z | {it: digest for step in steps for it, digest in step.values.items()}
