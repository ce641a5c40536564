"""Set aside what a source offers and this site cannot take, and tell its operators."""

import logging
from datetime import datetime

from auxstage.catalog import audit, pulls
from auxstage.catalog.database import Transaction
from auxstage.catalog.named_files import FileChange
from auxstage.catalog.pulls import Pull, State
from auxstage.pull.sources import sender_of

log = logging.getLogger(__name__)


def set_aside(tx: Transaction, pull: Pull, reason: str, retry_at: datetime | None = None) -> None:
    """Mark a pull as failed, to be tried again at `retry_at` or else when an operator asks.

    It is audited and logged unless it was set aside already.
    """
    if pull.state is not State.SET_ASIDE:
        actor, named = sender_of(pull.source), pulls.named(FileChange.SET_ASIDE, [pull])
        audit.record(tx, actor, "source.set-aside", pull.name, reason, {"source": pull.source}, files=named)
        log.warning("set aside: %r of the source %s: %r", pull.name, pull.source, reason)
    pulls.change(
        tx, pull, state=State.SET_ASIDE, reason=reason, retry_at=retry_at, attempts=pull.attempts + 1
    )
