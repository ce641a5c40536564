"""Start, show and close reprocessing campaigns."""

from fastapi import APIRouter

router = APIRouter()
