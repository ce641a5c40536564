"""Limit reports to what matters for alarms: the missions that have data, and the granules in work."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from auxstage.catalog.changes import has_products
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.reports.outlook import Outlook, outlooks
from auxstage.selection.windows import duration_to_micros, from_micros, to_micros


def missions_in_use(deployment: Deployment, tx: Transaction) -> list[Mission]:
    """Return the missions that have products.

    Most sites run few of the missions that have a pack, and the others must raise no alarm.
    """
    return [mission for mission in deployment.packs.at(tx).by_name.values() if is_in_use(tx, mission)]


def is_in_use(tx: Transaction, mission: Mission) -> bool:
    """Return whether the mission has products. Borrowed types count only if it has none of its own."""
    if mission.types:
        return has_products(tx, mission.name, mission.types)
    return any(has_products(tx, lender.name, [type_]) for type_, lender in mission.lenders.items())


def working_outlooks(
    deployment: Deployment, tx: Transaction, mission: Mission
) -> Iterator[tuple[datetime, Outlook]]:
    """Yield each outlook with the sensing time that it starts from: now, less its mode's lag."""
    for mode in mission.modes:
        at = from_micros(to_micros(tx.at) - duration_to_micros(mission.lags.get(mode, timedelta(0))))
        for outlook in outlooks(deployment, tx, mission, at, modes=[mode]):
            yield at, outlook
