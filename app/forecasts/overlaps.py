"""Shorten the offline file of a run that a younger one overlaps, so that a processor reads each time once.

The whole file stays the run's product, and serves again if the younger run is withdrawn.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from auxstage.catalog import files, forecasts, products, shortened_files
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.converters.met.content import Content, Z
from auxstage.deployment.deployment import Deployment
from auxstage.forecasts.joined_files import join_and_store
from auxstage.missions.packs import Forecast
from auxstage.products import stored_files
from auxstage.selection.products import Kind, Product


def shorten_around(deployment: Deployment, run: Run, forecast: Forecast) -> None:
    """Make the missing copies of a run's offline files and of those that they overlap."""
    start, stop = (run.analysis + timedelta(hours=end(forecast.offline_steps)) for end in (min, max))
    near = products.Search(mission=run.mission, file_class=forecast.offline_class, start=start, stop=stop)
    with deployment.catalog.read() as tx:
        types = forecasts.types_of(tx, run)
    _shorten(deployment, (replace(near, type=type_, is_forecast=True) for type_ in types))


def shorten_all(deployment: Deployment) -> None:
    """Make the missing copies of all assembled runs, such as those of a release that made none."""
    _shorten(
        deployment,
        (
            products.Search(
                mission=mission.name, type=type_, file_class=forecast.offline_class, kind=Kind.ASSEMBLED
            )
            for mission in deployment.current_missions().by_name.values()
            if (forecast := mission.forecast)
            for type_, declared in mission.types.items()
            if declared.period == "steps"
        ),
    )


def _shorten(deployment: Deployment, searches: Iterable[products.Search]) -> None:
    """Make the copies that the products of each search need. It is safe to run twice at once."""
    for wanted in searches:
        with deployment.catalog.read() as tx:
            overlaps = list(_overlaps(products.search(tx, wanted).values()))
        for product, taken_over in overlaps:
            with deployment.catalog.read() as tx:
                contents = _missing_copy(tx, product, taken_over)
            if contents:
                _make_copy(deployment, product, *contents)


def _overlaps(found: Iterable[Product]) -> Iterator[tuple[Product, datetime]]:
    """Yield each assembled product with each time within it at which a younger one starts."""
    ordered = sorted(found, key=lambda product: product.span)
    starts = [product.span[0] for product in ordered]
    for older in ordered:
        first, end = (bisect_right(starts, time) for time in older.span)
        for other in ordered[first:end]:
            if older.kind is Kind.ASSEMBLED and other.recency > older.recency:
                yield older, other.validity_start


def _missing_copy(tx: Transaction, product: Product, taken_over: datetime) -> tuple[Content, Content] | None:
    """Return the content of a product's file and its part before a time, if that still needs a copy."""
    (source,) = product.files
    whole = Content.from_json(files.details_of(tx, source))
    seconds = (taken_over - whole.analysis).total_seconds()
    part = replace(
        whole, fields={key: it for key, it in whole.fields.items() if key == Z or key.step < seconds}
    )
    is_needless = shortened_files.find(tx, source, part.validity[1]) or files.purged(tx, [source])
    return None if is_needless else (whole, part)


def _make_copy(deployment: Deployment, product: Product, whole: Content, part: Content) -> None:
    (source,) = product.files
    recipe = f"shortened:{source.sha256}:{part.steps[-1]}"
    if not (copy := stored_files.find_and_protect(deployment, [recipe]).get(recipe)):
        deployment.store.check_free_space()
        copy = join_and_store(deployment, recipe, part, product.file_class, {source: whole})
    with deployment.catalog.write() as tx:
        shortened_files.add(tx, source, copy)
