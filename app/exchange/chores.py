"""What the exchange does in the background."""

import ssl
from functools import partial

from auxstage.exchange.follow_up import follow_up
from auxstage.exchange.lister import Lister
from auxstage.exchange.puller import Puller
from auxstage.exchange.sources import Source, load_sources, place_of
from auxstage.exchange.web import certificates
from auxstage.ingest.chores import Chore
from auxstage.ingest.deployment import Deployment
from auxstage.ingest.uploads import Receiver
from auxstage.missions.reading import Place

_PAUSE_SECONDS = 0.5


def chores(deployment: Deployment, receive: Receiver) -> list[Chore]:
    """Raises `PackError` for a mistake in the sources."""
    sources = load_sources(deployment.settings)
    found = [Chore("listing", _PAUSE_SECONDS, Lister(deployment).catch_up)]
    for name, source in sources.items():
        place = place_of(deployment.settings).at("sources", name)
        _check_files(source, place)
        with place.blamed():
            found.append(
                Chore(f"source {name}", _PAUSE_SECONDS, Puller(deployment, receive, name, source).pull_if_due)
            )
    if sources:
        found.append(Chore("following up pulls", _PAUSE_SECONDS / 2, partial(follow_up, deployment, sources)))
    return found


def _check_files(source: Source, place: Place) -> None:
    for key, secret in source.secrets.items():
        with place.at(key).blamed():
            secret.read()
    try:
        certificates(source.ca_file)
    except OSError as error:
        cause = "It holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise place.at("ca_file").error(f"{cause}. Name a file of certificates in PEM.") from None
