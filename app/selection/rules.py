"""Rules, and the sets of them that say what a processor takes. `rule_text` reads them."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from functools import cached_property

from auxstage.selection.policies import Policy
from auxstage.selection.windows import DAY, HOUR, duration_to_micros


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """One alternative of a rule."""

    types: tuple[str, ...]
    """The products of several compete as if they were of one."""
    policy: Policy
    t0: timedelta = timedelta(0)
    t1: timedelta = timedelta(0)
    file_class: str | None = None
    other_filters: tuple[tuple[str, str], ...] = ()
    """prosEO's product parameters. They are read, but no product here has any."""

    @cached_property
    def margins(self) -> tuple[int, int]:
        return duration_to_micros(self.t0), duration_to_micros(self.t1)

    @cached_property
    def subject(self) -> str:
        filters = [*([("fileClass", self.file_class)] if self.file_class else []), *self.other_filters]
        return "/".join(filter(None, ["|".join(self.types), ",".join(map(":".join, filters))]))

    @cached_property
    def call(self) -> str:
        margins = f"({_margin_text(self.t0)}, {_margin_text(self.t1)})" if self.policy.takes_margins else ""
        return self.policy.name + margins

    @cached_property
    def text(self) -> str:
        return f"FOR {self.subject} SELECT {self.call}"


@dataclass(frozen=True, kw_only=True)
class Rule:
    alternatives: tuple[Alternative, ...]
    mandatory: bool = True
    min_cover: int = 0
    """The percentage of the window, without its margins, that the chosen products must cover."""

    @cached_property
    def text(self) -> str:
        subjects = [None, *(step.subject for step in self.alternatives)]
        steps = (
            s.call if s.subject == last else s.text
            for s, last in zip(self.alternatives, subjects, strict=False)
        )
        need = f"MINCOVER({self.min_cover})" if self.min_cover else "MANDATORY" if self.mandatory else ""
        return " ".join(filter(None, [" OR ".join(steps), need, "" if self.mandatory else "OPTIONAL"]))


@dataclass(frozen=True, kw_only=True, eq=False)
class Input:
    type: str
    """What the processor calls it. An alternative may give another type."""
    rule: Rule | None
    """None: the products of a semi-static type that the baseline holds for the granule."""
    mandatory: bool = True
    nominal_alternatives: int = 1
    """The rule's later steps are fallbacks."""
    backup_for: str | None = None
    """It counts only when the input of this type is absent."""
    same_run: bool = False
    """The inputs that say so come from one generation time, if any has them all."""
    if_lost: str | None = None
    """The class whose youngest steps stand in for those of a run that is declared lost."""
    tasks: tuple[str, ...] = ()
    """The job order's tasks that take it. Empty: all."""

    @cached_property
    def types(self) -> tuple[str, ...]:
        """Its own, and those that its alternatives may give."""
        steps = self.rule.alternatives if self.rule else ()
        return tuple(dict.fromkeys([self.type, *(type_ for step in steps for type_ in step.types)]))


@dataclass(frozen=True, kw_only=True, eq=False)
class RuleSet:
    """What one processor takes in one mode."""

    processor: str
    mode: str
    inputs: tuple[Input, ...]
    one_of: tuple[tuple[str, ...], ...] = ()
    """Groups of inputs' types. The granule is blocked if all of a group are absent."""


def _margin_text(length: timedelta) -> str:
    count = length // timedelta.resolution
    for size, unit in ((DAY, "d"), (HOUR, "h"), (HOUR // 60, "m")):
        if count % size == 0:
            return f"{count // size} {unit}" if count else "0"
    return f"{Decimal(count).scaleb(-6).normalize():f} s"
