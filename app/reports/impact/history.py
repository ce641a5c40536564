"""All states that the catalog had between two moments."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby

from cachetools import LRUCache

from auxstage.campaigns.view import View
from auxstage.catalog import baselines, lost_runs, packs, version_history
from auxstage.catalog.changes import earlier
from auxstage.catalog.database import Transaction
from auxstage.deployment.deployment import Deployment
from auxstage.errors import QueryError
from auxstage.reports.impact.limits import MAX_VERSIONS
from auxstage.reports.impact.states import Change, in_force
from auxstage.selection.snapshot import CatalogSnapshot
from auxstage.selection.windows import from_micros, to_micros


class CatalogHistory:
    """The `History` of what operations or a campaign saw from one moment to a later one.

    The protocol describes its methods. A state's number is its moment. Each state is read under the packs
    then in force. If those lack the mission, the nearest packs that have it are used.
    """

    def __init__(
        self, deployment: Deployment, tx: Transaction, view: View, since: datetime, until: datetime
    ) -> None:
        self._deployment, self._tx, self._campaign = deployment, tx, view.campaign
        self._since, self._until, self.last = since, until, to_micros(until)
        starts = {to_micros(since), *self._states_seeing(each.known_from for each in packs.history(tx))}
        declared = {
            state: deployment.packs.at(earlier(tx, self._seen_at(from_micros(state)))).by_name.get(
                view.mission.name
            )
            for state in sorted(starts)
        }
        mission = next(filter(None, declared.values()), view.mission)
        self.missions = {state: (mission := found or mission) for state, found in declared.items()}
        self._snapshots: LRUCache[tuple[str, int], CatalogSnapshot] = LRUCache(256)
        self._decisions: dict[str, set[int]] = {}
        self._changes: dict[str, list[Change]] = {}

    def snapshot(self, mode: str, state: int) -> CatalogSnapshot:
        if (found := self._snapshots.get((mode, state))) is None:
            found = self._snapshots[mode, state] = self._read(mode, state)
        return found

    def decisions(self, mode: str) -> Collection[int]:
        if mode not in self._decisions:
            self._decisions[mode] = set(self._read_decisions(mode))
        return self._decisions[mode]

    def changes(self, type_: str) -> Sequence[Change]:
        if type_ not in self._changes:
            self._changes[type_] = list(self._read_changes(type_))
        return self._changes[type_]

    def moment(self, state: int) -> datetime:
        return from_micros(state)

    def _read(self, mode: str, state: int) -> CatalogSnapshot:
        mission, tx = in_force(self.missions, state), earlier(self._tx, from_micros(state))
        campaign = self._campaign.as_of(tx.at) if self._campaign else None
        return self._deployment.cache.snapshot(tx, mission, mode, mission.file_classes[:1], campaign)

    def _read_decisions(self, mode: str) -> Iterator[int]:
        line = self._campaign.name if self._campaign else None
        for mission in self.missions.values():
            schedule = baselines.schedule(self._tx, mission.name, mode, line)
            yield from (to_micros(at) for at, _ in schedule if self._since < at <= self._until)
            for declared in lost_runs.history(self._tx, mission.forecaster.name):
                yield from self._states_seeing(filter(None, (declared.known_from, declared.known_until)))

    def _read_changes(self, type_: str) -> Iterator[Change]:
        owners = {each.owner_of(type_).name for each in self.missions.values() if type_ in each.selectable}
        after, until = map(self._seen_at, (self._since, self._until))
        found = [
            event
            for owner in owners
            for event in version_history.events(self._tx, owner, type_, after, until, MAX_VERSIONS + 1)
        ]
        if len({event.number for event in found}) > MAX_VERSIONS:
            raise QueryError(
                f"More than {MAX_VERSIONS:,} products of {type_} came or went between the two moments. Ask"
                " for other types only, or give a from and a to closer together."
            )
        found.sort(key=lambda event: (event.at, event.product_id, event.number))
        for (at, _, file_class), group in groupby(found, lambda it: (it.at, it.product_id, it.file_class)):
            events = list(group)
            numbers = tuple(event.number for event in events)
            starts, stops = zip(*(event.span for event in events), strict=True)
            is_replaced = len(numbers) == len(set(numbers)) == 2
            yield Change(
                self._state_seeing(at), file_class, (min(starts), max(stops)), numbers if is_replaced else ()
            )

    def _seen_at(self, moment: datetime) -> datetime:
        """Return the moment as of which products and packs are seen. A frozen campaign's is earlier."""
        return (self._campaign.as_of(moment).frozen_at if self._campaign else None) or moment

    def _state_seeing(self, written: datetime) -> int:
        """Return the first state that sees what was written at a moment."""
        freezes = self._campaign.freezes if self._campaign else ()
        return to_micros(next((each.known_from for each in freezes if each.moment >= written), written))

    def _states_seeing(self, moments: Iterable[datetime]) -> list[int]:
        """Return `_state_seeing` for those moments that the last state sees, and the first does not."""
        after, until = map(self._seen_at, (self._since, self._until))
        return [self._state_seeing(moment) for moment in moments if after < moment <= until]
