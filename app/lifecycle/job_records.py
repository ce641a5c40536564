"""Delete the job records that have been kept for long enough."""

import time

from auxstage.catalog.job_records import writing
from auxstage.deployment.deployment import Deployment

# Answers that name a job wait for a batch.
_BATCH = 500
_PAUSE_SECONDS = 0.005


def due_below(deployment: Deployment) -> int:
    """Return a number that only the records which are due are below, or 0 if none is due."""
    with deployment.catalog.read() as tx:
        due, end = writing.older_than(tx, deployment.settings.keep_job_records)
    return end if due else 0


def expire(deployment: Deployment, *, dry_run: bool = False, below: int | None = None) -> int:
    """Delete the records that are due, the oldest first, and return how many there are.

    With `below`, those that have come due since `due_below` returned it are left.
    """
    with deployment.catalog.read() as tx:
        due, end = writing.older_than(tx, deployment.settings.keep_job_records, below)
    if dry_run:
        return due
    deleted = 0
    while deleted < due:
        with deployment.catalog.write_unversioned() as tx:
            writing.count_change(tx)
            count = writing.delete_oldest(tx, end, min(_BATCH, due - deleted))
        if not count:
            break
        deleted += count
        # So that a write that waits gets its turn.
        time.sleep(_PAUSE_SECONDS)
    return deleted
