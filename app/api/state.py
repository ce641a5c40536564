"""The parts of the service that an application's routes share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

from starlette.applications import Starlette

from auxstage.api.access import Authenticator
from auxstage.api.serving.pools import Pools
from auxstage.api.serving.token_uses import TokenUses
from auxstage.api.serving.waiting import Waiters
from auxstage.deployment.deployment import Deployment
from auxstage.ingest.uploads import Receiver, Uploads
from auxstage.jobs.recording import Recorder
from auxstage.monitoring.metrics import Metrics
from auxstage.monitoring.token_expiry import TokenMetrics
from auxstage.pull.sources import PullSource, load_sources
from auxstage.pull.status import SourceMetrics


@dataclass
class AppState:
    """Everything that a route gets from its application. `state_of` returns it."""

    deployment: Deployment
    receive: Receiver
    """Makes a delivery durable, and queues it."""
    uploads: Uploads
    authenticator: Authenticator
    metrics: Metrics
    sources: Mapping[str, PullSource]
    recorder: Recorder
    """Records what a job was given."""
    is_stopping: Callable[[], bool] = lambda: False
    """Whether the server is shutting down, so that a request that waits can answer in time."""

    @classmethod
    def build(
        cls, deployment: Deployment, receive: Receiver, uploads: Uploads, operators: Mapping[str, str]
    ) -> Self:
        """Return the state for a deployment, with its metrics, its sources and an `Authenticator`."""
        metrics, sources = Metrics(deployment), load_sources(deployment.settings)
        metrics.registry.register(SourceMetrics(deployment.catalog, sources))
        metrics.registry.register(TokenMetrics(deployment.catalog))
        authenticator = Authenticator(deployment.catalog, operators)
        return cls(deployment, receive, uploads, authenticator, metrics, sources, Recorder(deployment))

    @cached_property
    def pools(self) -> Pools:
        """Return the pools in which long requests take turns."""
        return Pools(self.deployment.settings)

    @cached_property
    def token_uses(self) -> TokenUses:
        """Return when this process last saw each token."""
        return TokenUses(self.deployment.catalog)

    @cached_property
    def waiters(self) -> Waiters:
        """Return the requests that wait for a granule or a delivery."""
        # The server replaces `is_stopping` once it exists.
        return Waiters(self.deployment.catalog, lambda: self.is_stopping())

    def attach_to(self, app: Starlette) -> None:
        """Make this the application's state, in place of Starlette's untyped one."""
        app.state = self  # type: ignore[assignment]


def state_of(app: Starlette) -> AppState:
    """Return the state that is attached to an application."""
    return cast(AppState, app.state)
