"""Shorten the offline file of a run that a younger one overlaps, so that a processor reads each time once.

The whole file stays the run's product, and serves again if the younger run is withdrawn.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import combinations

from auxstage.catalog import files, forecasts, products, shortened_files
from auxstage.catalog.database import Transaction
from auxstage.catalog.forecasts import Run
from auxstage.converters import met
from auxstage.converters.met.content import Content, Z
from auxstage.deployment.deployment import Deployment
from auxstage.missions.packs import Forecast
from auxstage.products import stored_files
from auxstage.selection.products import File, Kind


def shorten_offline_files(deployment: Deployment, run: Run, forecast: Forecast) -> None:
    """Make the missing copies for a run's offline files and those that they overlap. It is safe to repeat."""
    with deployment.catalog.read() as tx:
        missing = list(_missing_copies(tx, run, forecast))
    for source, whole, content in missing:
        recipe = f"shortened:{source.sha256}:{content.steps[-1]}"
        if not (made := stored_files.find_and_protect(deployment, [recipe])):
            with deployment.store.scratch() as scratch:
                inputs = [(deployment.fetch(source, scratch), whole)]
                output = deployment.isolation.run(met.join, content, forecast.offline_class, inputs, scratch)
                made = stored_files.store_by_recipe(deployment, [(recipe, output)])
        with deployment.catalog.write() as tx:
            shortened_files.add(tx, source, made[recipe])


def _missing_copies(tx: Transaction, run: Run, forecast: Forecast) -> Iterator[tuple[File, Content, Content]]:
    """Yield each file that needs a copy, with its content and the part before a younger run starts."""
    first, last = (run.analysis + timedelta(hours=end(forecast.offline_steps)) for end in (min, max))
    for type_ in forecasts.types_of(tx, run):
        wanted = products.Search(
            mission=run.mission, type=type_, file_class=forecast.offline_class, start=first, stop=last
        )
        near = sorted(products.search(tx, wanted).values(), key=lambda product: product.recency)
        for older, younger in combinations(near, 2):
            if older.kind is Kind.ASSEMBLED and older.span[0] < younger.span[0] <= older.span[1]:
                whole = Content.from_json(files.details_of(tx, source := older.files[0]))
                taken_over = (younger.validity_start - whole.analysis).total_seconds()
                kept = {
                    key: digest for key, digest in whole.fields.items() if key == Z or key.step < taken_over
                }
                content = replace(whole, fields=kept)
                if not shortened_files.find(tx, source, content.validity[1]):
                    yield source, whole, content
