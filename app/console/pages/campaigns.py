"""Show the reprocessing campaigns."""

from fastapi import APIRouter

router = APIRouter()
