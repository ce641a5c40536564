"""Find the files that retention keeps for campaigns. Their products expire in operations as ever."""

from collections.abc import Collection
from datetime import datetime

from auxstage.campaigns import scope
from auxstage.catalog import campaign_versions, campaigns, products
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import ConflictError
from auxstage.selection.times import format_time


def kept_for_campaigns(
    deployment: Deployment, tx: Transaction, numbers: Collection[int], since: datetime
) -> set[int]:
    """Return those of these files that a campaign can be given, or could be at some time after `since`."""
    if not numbers or not (open_ones := campaigns.open_after(tx, since)):
        return set()
    files_of = campaign_versions.holding(tx, numbers)
    holders = products.by_version(tx, files_of)
    given = (scope.given_among(deployment, tx, campaign, holders, since) for campaign in open_ones)
    return {file for versions in given for version in versions for file in files_of[version]}


def check_bytes_left(deployment: Deployment, tx: Transaction, campaign: Campaign, moment: datetime) -> None:
    """Refuse a moment at which a campaign would be given files whose bytes are deleted by now."""
    is_in_scope = scope.scope_at(deployment, tx, campaign, moment)
    gone = products.by_version(tx, campaign_versions.without_bytes(tx, moment)).values()
    if lacking := next(filter(is_in_scope, gone), None):
        raise ConflictError(
            f"At {format_time(moment)} campaign {campaign.name} would be given {lacking.name}, whose bytes"
            " have been deleted since. Give a later time, or none."
        )
