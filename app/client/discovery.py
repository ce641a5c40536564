"""Finding the service to talk to, and the token for it."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from auxstage.client import local
from auxstage.client.errors import UnreachableError, UsageError
from auxstage.client.http import Connection


def connect(url: str | None = None, token: str | None = None, data: Path | None = None) -> Connection:
    """Return a connection to the service.

    What is not given comes from the environment, and then from a service on this machine.
    """
    url = url or os.environ.get("AUXSTAGE_URL")
    if not data and (folder := os.environ.get("AUXSTAGE_DATA")):
        data = Path(folder)
    local_service = _local_service_at(url, data) if url else _default_local_service(data)
    token = (token or os.environ.get("AUXSTAGE_TOKEN", "")).strip()
    if local_service and not token:
        try:
            token = local_service.token()
        except OSError as error:
            raise UsageError(
                f"{error.filename}: {error.strerror}. Run as the service's user, or set AUXSTAGE_TOKEN."
            ) from None
    return Connection(
        local_service.url if local_service else str(url), token, use_proxy=local_service is None
    )


def _local_service_at(url: str, data: Path | None) -> local.LocalService | None:
    """Return the local service with this URL, if any: a local token goes to its own service only."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise UsageError(f"{url!r} is not a service's URL. Write it as http://127.0.0.1:8000.")
    return next((service for service in local.running_services(data) if service.is_at(url)), None)


def _default_local_service(data: Path | None) -> local.LocalService:
    """Return the only local service, or that of the default data folder if several run."""
    services = local.running_services(data)
    if not services:
        where = f"on {data}" if data else "here"
        raise UnreachableError(f"No service runs {where}. Start `auxstage serve`, or give --url.")
    if len(services) > 1 and services[:1] != local.running_services(local.DEFAULT_DATA):
        choices = ", ".join(f"{service.url} on {service.data}" for service in services)
        raise UsageError(f"Several services run here ({choices}). Choose one with --url or --data.")
    return services[0]
