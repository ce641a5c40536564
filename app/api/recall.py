"""List the jobs that were given a product."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import AfterValidator, Field

router = APIRouter()

LONGEST_JOB_ID = 200


def _checked_job_id(text: str) -> str:
    if not text.strip() or len(text) > LONGEST_JOB_ID or not text.isprintable():
        raise ValueError(f"Give a job's id as 1 to {LONGEST_JOB_ID} printable characters, not only spaces")
    return text


JobId = Annotated[
    str,
    AfterValidator(_checked_job_id),
    Field(description=f"Records the answer under this id, of up to {LONGEST_JOB_ID} printable characters."),
]
