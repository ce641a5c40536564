"""Find a campaign by the name that a person gives, and check what is asked of it."""

from difflib import get_close_matches

from auxstage.catalog import campaigns
from auxstage.catalog.campaigns import Campaign
from auxstage.catalog.database import Transaction
from auxstage.errors import ConflictError, QueryError
from auxstage.missions.names import folded
from auxstage.selection.times import format_time

MAX_NAME_LENGTH = 100

_NAMES_SHOWN = 20


class UnknownCampaignError(QueryError):
    """No campaign has the name that a request gives."""


def find(tx: Transaction, name: str, *, closed_too: bool = False) -> Campaign:
    """Return a campaign as it is at the transaction's moment. Refuse an unknown or closed one."""
    return checked(tx, name, campaigns.named(tx, name), closed_too)


def checked(tx: Transaction, name: str, found: Campaign | None, closed_too: bool) -> Campaign:
    """Do as `find`, with what a look-up of the name has `found`."""
    if found is None:
        raise _unknown(name[:MAX_NAME_LENGTH], campaigns.names(tx))
    if tx.at < found.created_at:
        raise QueryError(
            f"Campaign {found.name} started at {format_time(found.created_at)}. Give a later as_of."
        )
    campaign = found.as_of(tx.at)
    if campaign.closed_at and not closed_too:
        raise ConflictError(
            f"Campaign {campaign.name} was closed at {format_time(campaign.closed_at)} by"
            f" {campaign.closed_by}. Start another, or replay one of its answers with an earlier as_of."
        )
    return campaign


def check_own(campaign: Campaign, mission: str | None = None, mode: str | None = None) -> None:
    """Refuse a mission or a mode, as typed, that is not the campaign's."""
    for what, given, own in (("mission", mission, campaign.mission), ("mode", mode, campaign.mode)):
        if given is not None and given != own and folded(given) != folded(own):
            raise QueryError(f"Campaign {campaign.name} has the {what} {own}, not {given!r}. Give {own}.")


def _unknown(name: str, known: list[str]) -> UnknownCampaignError:
    if not known:
        return UnknownCampaignError(
            f"Unknown campaign {name!r}. There is none: start one with `auxstage campaign create`."
        )
    shown = list(dict.fromkeys([*get_close_matches(name, known), *known]))[:_NAMES_SHOWN]
    more = " `auxstage campaign list` shows all." if len(known) > len(shown) else ""
    return UnknownCampaignError(f"Unknown campaign {name!r}. Use one of {', '.join(map(repr, shown))}.{more}")
