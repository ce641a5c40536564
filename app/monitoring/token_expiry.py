"""Count the tokens that are about to expire, so that an alert can come before a provider is locked out."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from auxstage.catalog import tokens
from auxstage.catalog.database import Catalog
from auxstage.deployment.token_rules import WARNING_PERIOD, state_of


class TokenMetrics(Collector):
    """A Prometheus collector of their number. It names none, because every role may read the metrics."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def collect(self) -> Iterator[Metric]:
        """Yield the gauge, as the catalog has it now."""
        with self._catalog.read() as tx:
            count = sum(state_of(token) == "expiring" for token in tokens.listed(tx))
        meaning = f"Tokens that expire within {WARNING_PERIOD.days} days."
        yield GaugeMetricFamily("auxstage_tokens_expiring", meaning, count)
