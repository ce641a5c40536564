"""`auxstage worker`."""

import logging
from pathlib import Path

import click

from auxstage.cli.serve import exit_immediately, run_service, service_options
from auxstage.cli.terminal import say, say_json
from auxstage.client.local import LocalService


@click.command()
@service_options
def worker(data: Path | None, packs: Path | None, host: str | None, port: int | None, as_json: bool) -> None:
    """Work on a cluster's deliveries and periodic tasks. It answers only /healthz and /readyz."""

    def greet(service: LocalService) -> None:
        if as_json:
            say_json({"url": service.url, "data": str(service.data)})
        else:
            say(f"auxstage works; its probes are at {service.url}")

    if not run_service(greet, logging.INFO, has_api=False, data=data, packs=packs, host=host, port=port):
        exit_immediately()
