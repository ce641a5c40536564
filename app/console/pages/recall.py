"""Show the jobs that were given a product."""

from fastapi import APIRouter

router = APIRouter()
