"""The `auxstage` command."""

import click

from auxstage.cli import audit, baseline, check, convert, demo, ingest, select, serve, token

COMMANDS = (
    convert.convert,
    check.check,
    serve.serve,
    demo.demo,
    ingest.ingest,
    select.select,
    baseline.baseline,
    token.token,
    audit.audit,
)


@click.group(commands=COMMANDS)
@click.version_option(package_name="auxstage", message="%(package)s %(version)s")
def auxstage() -> None:
    """Convert, catalog and select auxiliary data for satellite processors.

    Times are UTC. Exit codes: 0 done, 1 input rejected or nothing to select, 2 wrong usage, 3 service
    unreachable.
    """


def main() -> None:
    auxstage(prog_name="auxstage", max_content_width=110)
