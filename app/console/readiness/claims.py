"""Tie what a page says of a processor to the answer of the resolver that it rests on.

A page draws "ready", "degraded" or "blocked" from a `Claim`, with claims.html. The claim's link asks the
same question as of the same moment, so it opens the same answer whatever has arrived since.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from auxstage.api.documents import Json
from auxstage.api.resolving import resolver_for
from auxstage.baselines import trials
from auxstage.campaigns.view import view_of
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.console.page_context import encode_query
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.selection.resolution import Readiness, check_granule
from auxstage.selection.times import parse_time
from auxstage.selection.windows import Window, from_micros


class Question(NamedTuple):
    """All that an answer of the resolver depends on."""

    mission: str
    processor: str
    mode: str
    granule: Window
    as_of: datetime
    version: str | None = None
    campaign: str | None = None
    trial: tuple[str, ...] = ()
    origin: str | None = None
    scheduled: int | None = None

    @property
    def parameters(self) -> dict[str, object]:
        """Return it as the parameters of /resolve, which are the same for the route and the page."""
        asked = self._asdict()
        granule, trial = asked.pop("granule"), asked.pop("trial")
        ends = {"start": from_micros(granule.start), "stop": from_micros(granule.stop)}
        return asked | ends | {"with": trial}

    @property
    def link(self) -> str:
        """Return the permanent link to its answer."""
        return f"/resolve?{encode_query(self.parameters)}"


class Claim(NamedTuple):
    """The status that the resolver gives to a question."""

    status: Readiness
    question: Question


def granule_of(document: Json) -> Window:
    """Return the granule from `start` to `stop` of one of the API's documents."""
    return Window.around(parse_time(document["start"]), parse_time(document["stop"]))


def confirmed(
    deployment: Deployment, tx: Transaction, status: str, questions: Iterable[Question]
) -> Claim | None:
    """Return the first of these questions that the resolver answers with this status, as a claim.

    It is for a status that comes from a report or a record, which may not keep all of its question.
    """
    for question in questions:
        then = earlier(tx, min(question.as_of, tx.at))
        try:
            view = view_of(deployment, then, question.mission, question.campaign)
            rules = view.rule_set(question.processor, question.mode, question.version)
            tried = trials.find_tables(then, view.mission, question.trial)
            answer = resolver_for(view, rules, question.origin, tried).resolve(
                check_granule(question.granule)
            )
        except QueryError:
            continue
        if answer.status == status:
            return Claim(answer.status, question._replace(as_of=then.at))
    return None
