"""Which granules the jobs of a campaign have had."""

from datetime import datetime

from sqlalchemy import select

from auxstage.catalog.database import Transaction
from auxstage.catalog.job_records.tables import job_answers


def campaign_periods(tx: Transaction, campaign: str) -> list[tuple[str, datetime, datetime]]:
    """Return each processor, start and stop that a campaign's job could run, trials and replays aside."""
    query = select(*job_answers.c["processor", "start", "stop"]).distinct()
    query = query.filter_by(campaign=campaign, trial=None, as_of=None)
    rows = tx.connection.execute(query.where(job_answers.c.status != "blocked", job_answers.c.at <= tx.at))
    return [(processor, start, stop) for processor, start, stop in rows]
