"""Warn of a delivery whose data is dated in an impossible future."""

from collections.abc import Iterator

from auxstage.catalog import forecasts, products
from auxstage.catalog.database import Transaction
from auxstage.catalog.deliveries import Delivery
from auxstage.converters.met.content import run_label
from auxstage.selection.products import Kind
from auxstage.selection.times import impossible_future


def warnings_for_delivery(tx: Transaction, delivery: Delivery) -> Iterator[str]:
    """Yield a warning for each run and product of a delivery that cannot exist yet."""
    causes = {
        run_label(run.analysis): impossible_future(tx.at, run.analysis, run.analysis)
        for run in forecasts.runs_of(tx, delivery.number)
    }
    for product in products.brought_whole(tx, delivery.number).values():
        times = tx.at, product.validity_start, product.generated_at
        causes[product.name] = impossible_future(*times, is_table=product.kind is Kind.SEMI_STATIC)
    remedy = f"If its date is wrong, an operator can run {delivery.withdraw_command}."
    yield from (f"{name} is from the future: {cause}. {remedy}" for name, cause in causes.items() if cause)
