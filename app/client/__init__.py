"""The Python client, which is what a processor imports. It talks to the service over HTTP only.

Example:
    with Client() as client:
        resolution = client.resolve("CO", "OFFL", "2019-09-16T23:06:01", "2019-09-17T00:47:30")
        job_order = client.stage(resolution, "work").job_order
"""

from importlib import import_module
from typing import TYPE_CHECKING

from auxstage.client.errors import (
    BlockedError,
    ClientError,
    RefusedError,
    StagingError,
    UnreachableError,
    UsageError,
)

__all__ = [
    "BlockedError",
    "Cache",
    "Client",
    "ClientError",
    "Explanation",
    "File",
    "Granule",
    "Input",
    "Product",
    "Reference",
    "RefusedError",
    "Registration",
    "Resolution",
    "Selection",
    "Staged",
    "StagingError",
    "UnreachableError",
    "UsageError",
]

if TYPE_CHECKING:
    from auxstage.client.answers import Explanation, File, Input, Product, Registration, Resolution, Selection
    from auxstage.client.cache import Cache
    from auxstage.client.client import Client
    from auxstage.client.questions import Granule, Reference
    from auxstage.client.staging import Staged
else:

    def __getattr__(name: str) -> object:
        """Import a name on first use: every command imports this package, and few need httpx and pydantic."""
        if name in __all__:
            for module in ("questions", "answers", "cache", "staging", "client"):
                if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
