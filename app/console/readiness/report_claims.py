"""Find the answers behind the statuses of an impact, a campaign's plan and the records of jobs."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

from auxstage.api.documents import Json
from auxstage.catalog import lookup
from auxstage.catalog.database import Transaction
from auxstage.console.page_context import PageContext
from auxstage.console.readiness.claims import Claim, Question, confirmed, granule_of
from auxstage.selection.resolution import Readiness
from auxstage.selection.times import parse_time
from auxstage.selection.windows import DAY, Window, duration_to_micros, to_micros

_MAX_ROWS = 1000


async def add_impact_claims(context: PageContext, found: Json, rows: Sequence[Json]) -> None:
    """Give each row `claims`: for `before` and `after`, a claim if the resolver can be asked for it."""
    mission = context.missions.get(found["mission"], context.mission)

    def add(tx: Transaction) -> None:
        sides = _sides(context, tx, parse_time(found["as_of"]))
        for row in rows[:_MAX_ROWS]:
            length = duration_to_micros(mission.granules.get(row["mode"], timedelta(0)))
            asked = {"version": context.query.get("version"), "campaign": found["campaign"]}
            for side, terms in sides.items():
                questions = (
                    Question(mission.name, row["processor"], row["mode"], granule, **asked, **terms)
                    for granule in _granules_in(row, length, to_micros(tx.at))
                )
                row["claims"][side] = confirmed(context.deployment, tx, row[side], questions)

    for row in rows:
        row["claims"] = dict.fromkeys(("before", "after"))
    await context.read(add)


def _sides(context: PageContext, tx: Transaction, now: datetime) -> dict[str, dict[str, Any]]:
    """Return the terms of a question for those sides of an impact that were real, or can be tried."""
    asked = context.query
    if "from" in asked:
        return {"before": {"as_of": context.time("from", now)}, "after": {"as_of": context.time("to", now)}}
    if "withdraw" in asked and (removal := lookup.find_record(tx, asked["withdraw"]).removal):
        return {"before": {"as_of": removal.at - timedelta.resolution}, "after": {"as_of": removal.at}}
    if "activate" in asked:
        return {"before": {"as_of": now}, "after": {"as_of": now, "trial": (asked["activate"],)}}
    # That compares two baselines on today's products, which need never have been the state.
    return {} if "baseline" in asked else {"before": {"as_of": now}}


def _granules_in(period: Json, length: int, now: int) -> Iterator[Window]:
    """Yield a granule in the middle of a period, and an instant. An open period is taken near its end."""
    start, stop = (end and to_micros(parse_time(end)) for end in (period["start"], period["stop"]))
    if start is None:
        start = (now if stop is None else stop) - DAY
    middle = (start + (start + DAY if stop is None else stop)) // 2
    yield Window.between(middle - length // 2, middle + length // 2)
    yield Window.between(middle, middle)


def plan_claims(plan: Json) -> dict[tuple[str, str], Claim]:
    """Return the claims of a plan's first orbits, by processor and status, and by processor and start."""
    claims: dict[tuple[str, str], Claim] = {}
    for orbit in plan["first_orbits"]:
        processor, as_of = orbit["processor"], parse_time(plan["as_of"])
        question = Question(
            plan["mission"], processor, plan["mode"], granule_of(orbit), as_of, campaign=plan["campaign"]
        )
        for key in ("status", "start"):
            claims.setdefault((processor, orbit[key]), Claim(Readiness(orbit["status"]), question))
    return claims


async def add_job_claims(context: PageContext, jobs: Sequence[Json]) -> None:
    """Give each job `claim` and `claim_again`: those of its answers, if they can be replayed."""

    def claim(tx: Transaction, job: Json, status: str, at: str) -> Claim | None:
        question = Question(
            *(job["mission"], job["processor"], job["mode"], granule_of(job), parse_time(at)),
            version=job["version"],
            campaign=job["campaign"],
            trial=tuple(job["trial"]),
        )
        return confirmed(context.deployment, tx, status, [question])

    def add(tx: Transaction) -> None:
        for job in jobs:
            job["claim"] = claim(tx, job, job["status"], job["replay_of"] or job["at"])
            again = job["resolved_again_status"]
            job["claim_again"] = again and claim(tx, job, again, job["resolved_again_at"])

    await context.read(add)
