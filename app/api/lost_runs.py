"""lost_runs."""

from fastapi import APIRouter

router = APIRouter(tags=["operations"])
