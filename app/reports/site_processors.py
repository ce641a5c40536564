"""Tell the processors that a site runs from those that its packs only declare."""

from functools import cache

from auxstage.catalog.changes import has_products
from auxstage.catalog.database import Transaction
from auxstage.missions.mission import Mission
from auxstage.selection.rules import RuleSet


def rule_sets_in_use(tx: Transaction, mission: Mission) -> list[RuleSet]:
    """Return the newest rule set of each processor and mode that reports should cover.

    Left out are those without inputs, and those for which the site never had a type of their `in_use_with`.
    """

    @cache
    def has_had(types: tuple[str, ...]) -> bool:
        return has_products(tx, mission.name, types)

    return [
        rules
        for processor in mission.processors.values()
        for mode, rules in processor.rule_sets.items()
        if rules.inputs and (mode not in processor.in_use_with or has_had(processor.in_use_with[mode]))
    ]
