"""Finish each pull once its delivery has ended: join a step to its run, or activate a table."""

from collections.abc import Mapping

from auxstage.baselines import activation
from auxstage.catalog import baselines, deliveries, products, pulls
from auxstage.catalog.database import Transaction
from auxstage.catalog.pulls import Pull, State
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.forecasts import pulled_steps
from auxstage.missions.packs import Missions
from auxstage.pull.puller import sender_of, set_aside
from auxstage.pull.sources import PullSource
from auxstage.selection.baselines import baseline_key
from auxstage.selection.products import Kind, Product


def follow_up(deployment: Deployment, sources: Mapping[str, PullSource]) -> None:
    """Deliveries end in any order. Tables, and files of one name, are finished in their source's order."""
    with deployment.catalog.read() as tx:
        received, unended = pulls.in_state(tx, State.RECEIVED), pulls.in_progress(tx)
    waiting = set()
    for pull in received:
        line = (pull.source, None if pull.modes else pull.name)
        if pull.number in unended or line in waiting:
            waiting.add(line)
            continue
        with deployment.catalog.write() as tx:
            if pulls.find(tx, pull.source, pull.key) != pull:
                return
            try:
                _finish(tx, deployment.own_missions, pull, sources.get(pull.source))
            except QueryError as error:
                set_aside(tx, pull, str(error))


def _finish(tx: Transaction, missions: Missions, pull: Pull, source: PullSource | None) -> None:
    delivery = deliveries.get(tx, pull.delivery)
    if delivery.state in (deliveries.State.REJECTED, deliveries.State.FAILED):
        raise QueryError(f"Its delivery is {delivery.state}: {delivery.reason}")
    brought = products.of_delivery(tx, delivery.number)
    for version, product in brought.items():
        if product.kind is Kind.SEMI_STATIC and source and source.activate:
            _activate(tx, missions, pull, product)
        elif (
            product.kind is Kind.DYNAMIC
            and len(brought) == 1
            and pulled_steps.has_step_files(missions, product)
        ):
            pulls.change(tx, pull, joined=version)
            pulled_steps.join_step(tx, product)
    pulls.change(tx, pull, state=State.DONE, reason=None, retry_at=None)


def _activate(tx: Transaction, missions: Missions, pull: Pull, table: Product) -> None:
    """In the modes that the source names. If it names none: in all, but never over a newer table."""
    mission, modes = missions.named(table.mission), []
    for mode in mission.modes_served(table.file_class):
        rivals = [
            it
            for it in baselines.active_members(tx, mission.name, [mode]).values()
            if baseline_key(it) == baseline_key(table)
        ]
        if pull.modes:
            is_wanted = mode in pull.modes.split(",")
        else:
            is_wanted = table.is_candidate and all(it.generated_at <= table.generated_at for it in rivals)
        if is_wanted and table.id not in (it.id for it in rivals):
            modes.append(mode)
    if not modes:
        return
    if not (standing := products.by_id(tx, [table.id])):
        raise QueryError(
            "It is not activated: it is withdrawn here, or other bytes have come under its name."
        )
    order = activation.BaselineChange(mission, sender_of(pull.source), f"Pulled from {pull.source}", modes)
    activation.activate(tx, order, standing)
