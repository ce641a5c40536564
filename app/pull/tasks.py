"""What the exchange does in the background."""

import ssl
from functools import partial

from auxstage.auxip.lister import Lister
from auxstage.deployment.deployment import Deployment
from auxstage.deployment.periodic import PeriodicTask
from auxstage.ingest.uploads import Receiver
from auxstage.missions.reading import TomlLocation
from auxstage.pull.follow_up import follow_up
from auxstage.pull.puller import Puller
from auxstage.pull.source_client import ssl_context
from auxstage.pull.sources import PullSource, load_sources, sources_location

_PAUSE_SECONDS = 0.5


def listing_and_pull_tasks(deployment: Deployment, receive: Receiver) -> list[PeriodicTask]:
    """Raises `PackError` for a mistake in the sources."""
    sources = load_sources(deployment.settings)
    found = [PeriodicTask("listing", _PAUSE_SECONDS, Lister(deployment).catch_up)]
    for name, source in sources.items():
        place = sources_location(deployment.settings).at("sources", name)
        _check_files(source, place)
        with place.locate_errors():
            found.append(
                PeriodicTask(
                    f"source {name}", _PAUSE_SECONDS, Puller(deployment, receive, name, source).pull_if_due
                )
            )
    if sources:
        found.append(
            PeriodicTask("following up pulls", _PAUSE_SECONDS / 2, partial(follow_up, deployment, sources))
        )
    return found


def _check_files(source: PullSource, place: TomlLocation) -> None:
    for key, secret in source.secrets.items():
        with place.at(key).locate_errors():
            secret.read()
    try:
        ssl_context(source.ca_file)
    except OSError as error:
        cause = "It holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise place.at("ca_file").error(f"{cause}. Name a file of certificates in PEM.") from None
