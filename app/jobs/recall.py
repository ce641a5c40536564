"""Turn what an operator names into the files to look for in the job records."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from auxstage.campaigns import finding
from auxstage.catalog import baselines, deliveries, products
from auxstage.catalog.baselines import Baseline
from auxstage.catalog.database import Transaction
from auxstage.catalog.job_records import given
from auxstage.catalog.job_records.given import Given
from auxstage.catalog.job_records.search import Line, Scope
from auxstage.errors import NotFoundError, QueryError
from auxstage.jobs.delivered_files import files_from
from auxstage.selection.products import File


class Switch(NamedTuple):
    """A mode's change from the products of one baseline to those of another, or to none."""

    mode: str
    old: int
    new: int | None


def of_products(tx: Transaction, names: Iterable[str], sha256: str | None = None) -> list[Scope]:
    """Return the scope of products, or of single files, in every version. `sha256` picks one content."""
    files = {file for name in names for file in _named(tx, name)}
    if sha256:
        files = {file for file in given.with_copies(tx, files) if file.sha256 == sha256}
        if not files:
            raise NotFoundError(
                f"No file of that product has had the SHA-256 {sha256}. Check it, or leave it out."
            )
    return [Scope(_given_with_copies(tx, files))]


def of_delivery(tx: Transaction, delivery_id: str) -> list[Scope]:
    """Return the scope of the files that hold a delivery's bytes."""
    return [Scope(given.matching(tx, files_from(tx, deliveries.require(tx, delivery_id).number)))]


def of_switches(tx: Transaction, switches: Collection[Switch], campaign: str | None) -> list[Scope]:
    """Return the scopes of the files that go in each mode, for the jobs of that mode and campaign only."""
    if len({switch.mode for switch in switches}) < len(switches):
        raise QueryError("A mode is in more than one switch. Give each once.")
    campaign, scopes = campaign and finding.find(tx, campaign, closed_too=True).name, []
    for mode, old, new in switches:
        before, after = baselines.get(tx, old), baselines.get(tx, new) if new else None
        for baseline in filter(None, (before, after)):
            if mode not in baseline.change:
                modes = ", ".join(baseline.change)
                raise QueryError(f"Baseline {baseline.number} is not one of {mode!r}. Its modes are {modes}.")
        going = _members(tx, before, mode) - _members(tx, after, mode)
        scopes.append(Scope(_given_with_copies(tx, going), Line(before.mission, mode, campaign)))
    return scopes


def of_baseline(tx: Transaction, number: int) -> list[Scope]:
    """Return the scopes of the files that a baseline took out."""
    baseline, switches = baselines.get(tx, number), []
    until = baseline.effective_from, number - 1
    for mode in baseline.change:
        if before := baselines.active(tx, baseline.mission, mode, *until, campaign=baseline.campaign):
            switches.append(Switch(mode, before.number, number))
    return of_switches(tx, switches, baseline.campaign)


def _named(tx: Transaction, name: str) -> set[File]:
    """Return the files of the products that ever had a name or id, or else the files of that name."""
    ids = set(tx.connection.execute(products.ids_named(tx, name)).scalars())
    versions = (version for each in ids for version in products.versions_of(tx, each).values())
    files = {file for version in versions for file in version.files}
    if not (files := files or given.files_named(tx, products.name_variants(name))):
        raise NotFoundError(f"No product or file is called {name!r}. `auxstage products` lists them.")
    return files


def _members(tx: Transaction, baseline: Baseline | None, mode: str) -> set[File]:
    return {file for product in baselines.members(tx, baseline, mode).values() for file in product.files}


def _given_with_copies(tx: Transaction, files: set[File]) -> set[Given]:
    return given.matching(tx, given.with_copies(tx, files))
