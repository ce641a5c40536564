"""Choose the processors that an impact report is about, and find their rules through a history."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from auxstage.errors import QueryError
from auxstage.missions.packs import Mission
from auxstage.reports.impact.states import History
from auxstage.reports.impact.tracks import Rules
from auxstage.selection.rules import RuleSet


def having(
    mission: Mission, modes: Sequence[str], processor: str | None, version: str | None
) -> list[tuple[str, str]]:
    """Return the processors and modes that a query asks for. Refuse a processor or version that none has."""
    names = list(mission.processors) if processor is None else [mission.processor_named(processor)]
    if processor is None and version is None:
        return [(name, mode) for name in names for mode in modes]
    found = [(name, mode) for name in names for mode in modes if _rules(mission, name, mode, version)]
    if processor is not None:
        if not found and modes:
            # It raises the reason.
            own = mission.processors[names[0]].modes
            mission.rule_set(processor, next((mode for mode in modes if mode in own), modes[0]), version)
        return found
    # A processor that declares no versions takes any text for one, so it does not show that one exists.
    declaring = {name: each for name, each in mission.processors.items() if each.versions}
    if not any(name in declaring or not declaring for name, _ in found):
        known = (
            f"{name}: {', '.join(dict.fromkeys(rules.versions or '' for rules in each.all_rule_sets))}"
            for name, each in declaring.items()
        )
        raise QueryError(
            f"No processor of {mission.name} has the version {version!r:.70} in {' or '.join(modes)}. Give"
            " one such as 01.03.02, or none for the newest. Their versions are"
            f" {'; '.join(known) or 'not declared'}."
        )
    return found


def lifetimes(
    history: History, processor: str, mode: str, version: str | None
) -> Iterator[tuple[Rules, int]]:
    """Yield a processor's rules for each series of states in which the packs have it, with the last of those.

    What could not be resolved has made nothing to reprocess.
    """
    rules: dict[int, RuleSet] = {}
    for state, mission in history.missions.items():
        if found := _rules(mission, processor, mode, version):
            rules[state] = found
        elif rules:
            yield rules, state - 1
            rules = {}
    if rules:
        yield rules, history.last


def _rules(mission: Mission, processor: str, mode: str, version: str | None) -> RuleSet | None:
    with suppress(QueryError):
        return mission.rule_set(processor, mode, version)
    return None
