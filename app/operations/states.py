"""The outlook as alarms see it: for the granules that each mode works on now."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from auxstage.catalog.database import Transaction
from auxstage.ingest.deployment import Deployment
from auxstage.missions.mission import Mission
from auxstage.operations.outlook import Outlook, outlooks
from auxstage.selection.windows import counted, margin, moment


def working_outlooks(
    deployment: Deployment, tx: Transaction, mission: Mission
) -> Iterator[tuple[datetime, Outlook]]:
    """Each with the sensing time that it starts from, which is its mode's lag ago."""
    for mode in mission.modes:
        at = moment(counted(tx.at) - margin(mission.lags.get(mode, timedelta(0))))
        for outlook in outlooks(deployment, tx, mission, at, modes=[mode]):
            yield at, outlook
