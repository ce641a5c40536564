"""ECMWF's feed: when each file of each run arrives, and what goes wrong with it."""

from dataclasses import replace
from itertools import groupby

from tests.month.events import (
    FLAWS,
    FOREIGN_ORIGINS,
    LEVELS,
    SURFACE,
    DeclareFound,
    DeclareLost,
    Field,
    Grib,
    ReinstateDelivery,
    WithdrawDelivery,
)
from tests.reference import DAY, HOUR, MINUTE
from tests.reference_s5p import OFFLINE_STEPS

_PATIENCE = 31 * HOUR
_Z = Field("z", 0)


class Run:
    """Its `events` are pairs of a time and an event. Each trouble changes them."""

    def __init__(self, analysis, scale, rng):
        self.analysis, self._scale, self._rng = analysis, scale, rng
        self._due = analysis + 5 * HOUR + 30 * MINUTE
        self._steps = range(3, scale.last_step + 1, 3)
        surface = [Field(name, step) for step in self._steps for name in SURFACE]
        profiles = [Field(name, step, level) for step in self._steps for name in "tq" for level in LEVELS]
        steps_a_file = rng.choice(scale.steps_a_file)
        self._files = [[_Z]] if rng.random() < scale.share_with_geopotential else []
        self._files += [
            list(group)
            for fields in (surface, profiles)
            for _, group in groupby(fields, lambda field: (field.step // 3 - 1) // steps_a_file)
        ]
        self.events = [self._sent(fields, 0) for fields in self._files]

    def late_step(self):
        self.events.append(self._sent(self._take(self._any_step()), 9 * HOUR))

    def late_geopotential(self):
        self.events.append(self._sent(self._take([_Z]), 14 * HOUR))

    def late_level(self):
        lowest = [field for field in self._step(profile=True) if field.level == LEVELS[-1]]
        self.events.append(self._sent(self._take(lowest), 7 * HOUR))

    def late_required_field(self):
        self.events.append(self._sent(self._take([Field("sd", 6)]), 7 * HOUR))

    def step_after_its_run_expired(self):
        self.events.append(self._sent(self._take(self._any_step()), 3 * DAY + 8 * HOUR))

    def lost_step(self):
        self._take(self._any_step(self._steps[len(OFFLINE_STEPS) : -1]))

    def lost_offline_step(self):
        self._take(self._any_step())
        self.events.append((self.analysis + _PATIENCE, DeclareLost(self.analysis)))

    def lost_run(self):
        self.events = [(self.analysis + _PATIENCE, DeclareLost(self.analysis))]

    def run_found_again(self):
        self.lost_run()
        self.events += [self._sent(fields, 2 * DAY + 9 * HOUR) for fields in self._files]
        self.events.append((self._due + 3 * DAY, DeclareFound(self.analysis)))

    def repeated_files(self):
        for (time, file), is_gzipped in zip(self._rng.sample(self.events, 2), (False, True), strict=True):
            self.events.append((time + 20 * HOUR, replace(file, is_gzipped=is_gzipped)))

    def truncated_file(self):
        time, file = self.events.pop()
        self.events += [(time, replace(file, is_cut_short=True)), (time + 4 * HOUR, file)]

    def corrected_steps(self):
        """And then the faulty files come once more."""
        fields = self._step(profile=True) + self._step(profile=False)
        faulty = [file for _, file in self.events if set(file.fields) & set(fields)]
        self.events.append(self._sent(fields, 4 * HOUR, issue=1))
        for file, is_gzipped in zip(faulty, (False, True), strict=True):
            self.events.append((self._due + 11 * HOUR, replace(file, is_gzipped=is_gzipped)))

    def field_corrected_after_its_run_expired(self):
        step = self._rng.choice(OFFLINE_STEPS)
        fields = [Field("tco3", step), Field("t", step, LEVELS[0])]
        self.events.append(self._sent(fields, 3 * DAY + 10 * HOUR, issue=1))

    def wrong_content(self):
        """Some comes ahead of the right file, and some as a correction of it."""
        for number, (flaw, variable) in enumerate(FLAWS.items()):
            fields = self._step(profile=variable == "t")
            self.events.append(self._sent(fields, (-2, 3)[number % 2] * HOUR, issue=2, flaw=flaw))

    def foreign_origins(self):
        """One comes ahead of the operational run, and one after it."""
        fields = tuple(it for file in self._files for it in file if it.step in OFFLINE_STEPS)
        for origin, delay in zip(self._rng.sample(FOREIGN_ORIGINS, 2), (-2, 3), strict=True):
            self.events.append(self._sent(fields, delay * HOUR, issue=3, origin=origin))

    def bad_correction_withdrawn(self):
        """It is plausible, so it serves until an operator finds out, doubts that, and is sure."""
        fields = self._step(profile=True) + self._step(profile=False)
        time, bad = self._sent(fields, 2 * HOUR, issue=4)
        changes = WithdrawDelivery, ReinstateDelivery, WithdrawDelivery
        self.events += [(time, bad), (time + 28 * HOUR, bad)]
        self.events += [
            (time + hours * HOUR, it(bad)) for hours, it in zip((5, 17, 26), changes, strict=True)
        ]

    def _sent(self, fields, delay, issue=0, **options):
        time = self._due + delay + self._rng.randrange(90) * MINUTE
        edition = 2 if time >= self._scale.grib_2_from else 1
        return time, Grib(self.analysis, tuple(fields), edition, issue, **options)

    def _any_step(self, among=OFFLINE_STEPS):
        return self._step(among, profile=self._rng.random() < 0.5)

    def _step(self, among=OFFLINE_STEPS, *, profile):
        step = self._rng.choice(among)
        return [it for file in self._files for it in file if it.step == step and bool(it.level) == profile]

    def _take(self, fields):
        left = [
            (t, replace(f, fields=tuple(it for it in f.fields if it not in fields))) for t, f in self.events
        ]
        self.events = [(time, file) for time, file in left if file.fields]
        return fields


# With the days that each needs to play out, the longest first.
TROUBLES = {
    Run.run_found_again: 5,
    Run.field_corrected_after_its_run_expired: 4.5,
    Run.step_after_its_run_expired: 4.5,
    Run.lost_run: 3,
    Run.lost_offline_step: 3,
    Run.lost_step: 2,
    Run.corrected_steps: 2,
    Run.repeated_files: 1.5,
    Run.late_geopotential: 1,
    Run.late_step: 1,
    Run.late_level: 1,
    Run.late_required_field: 1,
    Run.truncated_file: 0.5,
}


def forecasts(scale, rng):
    runs = [Run(analysis, scale, rng) for analysis in range(scale.start - 12 * HOUR, scale.end, 12 * HOUR)]
    silent = [run for run in runs if run.analysis >= scale.outage[0] + 3 * DAY][: scale.silent_runs]
    for run in silent:
        run.lost_run()
    untroubled, long_troubled = [run for run in runs if run not in silent], list(silent)
    for trouble, days in TROUBLES.items():
        early = [run for run in untroubled if run.analysis + days * DAY <= scale.end]
        for run in rng.sample(early, scale.troubles_of_a_kind):
            trouble(run)
            untroubled.remove(run)
            long_troubled += [run] if days > 2 else []
    # These come on top of the short troubles. Where a run is lost, another origin must not take its place.
    usual = [run for run in runs if run not in long_troubled and run.analysis + 2 * DAY <= scale.end]
    for trouble in (Run.wrong_content, Run.foreign_origins, Run.bad_correction_withdrawn):
        for run in rng.sample(usual, scale.troubles_of_a_kind):
            trouble(run)
    for run in runs:
        if not any(isinstance(event, Grib) for _, event in run.events):
            run.foreign_origins()
    return [event for run in runs for event in run.events]
