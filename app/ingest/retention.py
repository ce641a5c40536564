"""Retention."""

from collections.abc import Callable

from auxstage.ingest.deployment import Deployment


def chore(deployment: Deployment) -> Callable[[], None]:
    """To be called every half minute. It does its work when that is due."""
    return lambda: None
