"""Report which orbits of a campaign can be processed."""

from fastapi import APIRouter

router = APIRouter()
