"""The JSON of selections and resolutions.

The models describe it. The functions write it directly, because a batch has a hundred thousand inputs.
"""

from collections.abc import Sequence
from datetime import datetime

import orjson
from pydantic import BaseModel

from auxstage.api.documents import Json, Moment, ProductDocument, dumps, product_json
from auxstage.missions.packs import Mission
from auxstage.selection import phrases
from auxstage.selection.explanation import Explanation, explain_input
from auxstage.selection.products import Product
from auxstage.selection.resolution import Presence, Readiness, ResolvedInput, Resolver
from auxstage.selection.times import format_time
from auxstage.selection.windows import Window


class StepOutcome(BaseModel):
    step: str
    outcome: str


class LoserDocument(BaseModel):
    id: str
    name: str
    reason: str


class ExplanationDocument(BaseModel):
    steps: list[StepOutcome]
    losers: list[LoserDocument]
    remedy: str | None


class SelectionDocument(BaseModel):
    products: list[ProductDocument]
    as_of: Moment
    satisfied: bool | None = None
    explanation: ExplanationDocument | None = None


class InputDocument(BaseModel):
    type: str
    types: list[str]
    mandatory: bool
    status: Presence
    counts: bool
    rule: str
    matched: str | None
    reason: str
    age: float | None
    tasks: list[str]
    products: list[ProductDocument]
    explanation: ExplanationDocument | None = None


class TaskDocument(BaseModel):
    name: str
    version: str


class JobOrderDocument(BaseModel):
    processor_name: str
    version: str
    tasks: list[TaskDocument]


class ResolutionDocument(BaseModel):
    mission: str
    processor: str
    mode: str
    start: Moment
    stop: Moment
    status: Readiness
    as_of: Moment
    baseline: int | None
    job_order: JobOrderDocument
    inputs: list[InputDocument]


class BatchDocument(BaseModel):
    as_of: Moment
    resolutions: list[ResolutionDocument]


def explanation_json(explanations: Sequence[Explanation]) -> Json:
    return {
        "steps": [
            {"step": step.text, "outcome": outcome}
            for it in explanations
            for step, outcome in it.alternatives
        ],
        "losers": [
            {"id": p.id, "name": p.name, "reason": why} for it in explanations for p, why in it.losers
        ],
        "remedy": " ".join(it.remedy for it in explanations if it.remedy) or None,
    }


class ResolutionWriter:
    """Resolves granules of one processor. What they have in common is written once."""

    def __init__(
        self, mission: Mission, resolver: Resolver, at: datetime, base_url: str, explained: bool
    ) -> None:
        self._resolver, self._base_url, self._explained = resolver, base_url, explained
        rules = resolver.rules
        self._head = {"mission": mission.name, "processor": rules.processor, "mode": rules.mode}
        self._tail = {
            "as_of": format_time(at),
            "baseline": resolver.snapshot.baseline,
            "job_order": orjson.Fragment(dumps(mission.processors[rules.processor].job_order)),
        }
        # By identity, which is cheaper than a hash. Each is kept with its JSON, so that its id stays its own.
        self._known: dict[int, tuple[object, orjson.Fragment]] = {}

    def resolution(self, granule: Window) -> Json:
        shared = self._resolver
        status, inputs = (Resolver(shared.rules, shared.snapshot) if self._explained else shared).resolve(
            granule
        )
        known = self._known
        return {
            **self._head,
            "start": phrases.time(granule.start),
            "stop": phrases.time(granule.stop),
            "status": status,
            **self._tail,
            "inputs": [seen[1] if (seen := known.get(id(it))) else self._input(it) for it in inputs],
        }

    def _input(self, resolved: ResolvedInput) -> Json:
        wanted = resolved.input
        document = {
            "type": wanted.type,
            "types": wanted.types,
            "mandatory": wanted.mandatory,
            "status": resolved.status,
            "counts": resolved.counts,
            "rule": resolved.rule,
            "matched": resolved.matched,
            "reason": resolved.reason,
            "age": None if resolved.age is None else resolved.age / 1e6,
            "tasks": wanted.tasks,
            "products": list(map(self._product, resolved.products)),
        }
        if self._explained:
            document["explanation"] = explanation_json([explain_input(resolved, self._resolver.snapshot)])
        elif resolved.counts and resolved.age is None:
            self._known[id(resolved)] = resolved, orjson.Fragment(dumps(document))
        return document

    def _product(self, product: Product) -> orjson.Fragment:
        if not (seen := self._known.get(id(product))):
            seen = self._known[id(product)] = (
                product,
                orjson.Fragment(dumps(product_json(product, self._base_url))),
            )
        return seen[1]
