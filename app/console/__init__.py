"""The web console."""

from collections.abc import Mapping

from fastapi import FastAPI


def install(app: FastAPI, operators: Mapping[str, str]) -> None:
    """`operators` are the secrets that need no catalog, by their names in the audit trail."""
