"""Make the OpenAPI document one from which a working client can be generated."""

import json
from typing import Any

BYTES: dict[str, Any] = {"schema": {"type": "string", "format": "binary"}}
FILE_ANSWER: dict[int | str, dict[str, Any]] = {200: {"content": {"application/octet-stream": BYTES}}}
"""The `responses` of a route that answers with a file. Generators know no narrower type than this."""

# Two models are called Change, so pydantic names each after its module. The published name is fixed.
_OUTLOOK_CHANGE, _PUBLISHED_AS = "auxstage__reports__outlook__Change", "auxstage__operations__outlook__Change"


def for_generators(original: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of FastAPI's document, without what would mislead a generated client."""
    document: dict[str, Any] = json.loads(json.dumps(original).replace(_OUTLOOK_CHANGE, _PUBLISHED_AS))
    # A generator names its classes by title.
    document["components"]["schemas"][_PUBLISHED_AS]["title"] = "OutlookChange"
    for methods in document["paths"].values():
        for answer in methods.get("head", {}).get("responses", {}).values():
            answer.pop("content", None)
    # A generated client sends every default, but what a retry does not give stays as it was.
    for parameter in document["paths"]["/api/v1/deliveries/{delivery_id}/retry"]["post"]["parameters"]:
        if parameter["name"] in ("activate", "force"):
            del parameter["schema"]["default"]
    return document
