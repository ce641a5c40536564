"""The JSON of selections and resolutions.

The models describe it. The functions write it directly, because a batch has a hundred thousand inputs.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

import orjson
from fastapi import Response
from pydantic import BaseModel

from auxstage.api.documents import Moment, ProductDocument
from auxstage.missions.packs import Mission
from auxstage.selection import phrases
from auxstage.selection.explanation import Explanation, explain_input
from auxstage.selection.products import Product
from auxstage.selection.resolution import Presence, Readiness, Resolved, resolve
from auxstage.selection.rules import RuleSet
from auxstage.selection.stock import Stock
from auxstage.selection.times import format_time
from auxstage.selection.windows import Window

Json = dict[str, Any]

_MOST_FILES_REMEMBERED = 16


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


def respond(document: Json) -> Response:
    return Response(orjson.dumps(document), media_type="application/json")


def products_json(products: Iterable[Product], base_url: str) -> list[orjson.Fragment]:
    return [
        (_remembered if len(product.files) <= _MOST_FILES_REMEMBERED else _written)(product, base_url)
        for product in products
    ]


def explanation_json(explanations: Sequence[Explanation]) -> Json:
    return {
        "steps": [
            {"step": step.text, "outcome": outcome} for it in explanations for step, outcome in it.steps
        ],
        "losers": [
            {"id": p.id, "name": p.name, "reason": why} for it in explanations for p, why in it.losers
        ],
        "remedy": " ".join(it.remedy for it in explanations if it.remedy) or None,
    }


def resolution_json(
    mission: Mission,
    rules: RuleSet,
    granule: Window,
    stock: Stock,
    at: datetime,
    base_url: str,
    explained: bool,
) -> Json:
    resolution, job_order = resolve(rules, granule, stock), mission.processors[rules.processor].job_order
    inputs = [_input_json(resolved, base_url) for resolved in resolution.inputs]
    for document, resolved in zip(inputs, resolution.inputs, strict=True) if explained else ():
        document["explanation"] = explanation_json([explain_input(resolved, stock)])
    return {
        "mission": mission.name,
        "processor": rules.processor,
        "mode": rules.mode,
        "start": phrases.time(granule.start),
        "stop": phrases.time(granule.stop),
        "status": resolution.status,
        "as_of": format_time(at),
        "baseline": stock.baseline,
        "job_order": {
            "processor_name": job_order.processor_name,
            "version": job_order.version,
            "tasks": [{"name": task.name, "version": task.version} for task in job_order.tasks],
        },
        "inputs": inputs,
    }


def _input_json(resolved: Resolved, base_url: str) -> Json:
    wanted = resolved.input
    return {
        "type": wanted.type,
        "mandatory": wanted.mandatory,
        "status": resolved.status,
        "counts": resolved.counts,
        "rule": resolved.rule,
        "matched": resolved.matched,
        "reason": resolved.reason,
        "age": None if resolved.age is None else resolved.age / 1e6,
        "tasks": wanted.tasks,
        "products": products_json(resolved.products, base_url),
    }


def _written(product: Product, base_url: str) -> orjson.Fragment:
    return orjson.Fragment(ProductDocument.under(base_url, product).model_dump_json())


_remembered = lru_cache(4096)(_written)
