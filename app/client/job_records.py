"""Naming the job that a staging is for, and having the service record what it was given."""

import logging
import re
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from auxstage.client.answers import Resolution, from_document
from auxstage.client.brief_calls import ask_briefly
from auxstage.client.errors import RefusedError, UsageError
from auxstage.client.http import Connection
from auxstage.client.questions import Time, to_parameters
from auxstage.client.work_folder import WorkFolder
from auxstage.errors import QueryError
from auxstage.selection.times import parse_time

log = logging.getLogger(__name__)


def job_for(folder: WorkFolder, start: Time | None, stop: Time | None, given: str | None) -> str:
    """Return the `given` id, or that of the job that staged this granule in the folder before, or a new one.

    A new one names the host and the folder, so that an operator can find the job.
    """
    if given is not None:
        return given
    with suppress(UsageError, QueryError):
        earlier = Resolution.load(folder.resolution)
        period = [parse_time(text) for text in to_parameters(start=start, stop=stop).values()]
        if earlier.job and period == [earlier.start, earlier.stop]:
            return earlier.job
    host, name = (re.sub(r"[^\w.]+", "-", text)[:64] for text in (socket.gethostname(), folder.path.name))
    return f"{host}:{name}:{secrets.token_hex(6)}"


def recorded(service: Callable[[], Connection], resolution: Resolution, job: str) -> Resolution:
    """Have the service record that a job gets an earlier answer, and return that with the job's id.

    If it cannot, this logs a warning, and returns the answer without an id.
    """
    question = to_parameters(
        **{name: getattr(resolution, name) for name in ("mission", "processor", "mode", "start", "stop")},
        **{name: getattr(resolution, name) for name in ("as_of", "version", "campaign", "origin")},
        **{"with": [table.id for table in resolution.trial]},
    )

    def record(connection: Connection) -> str:
        """Return why the job is not recorded, or nothing if it is."""
        try:
            # The first question has no job, or an edited resolution would leave a false record.
            replayed = from_document(Resolution, connection.call("GET", "/resolve", params=question))
            if _file_names(replayed) != _file_names(resolution):
                return f"{connection.url} did not give this answer."
            connection.call("GET", "/resolve", params=question | {"job": job})
        except RefusedError as error:
            return str(error)
        return ""

    cause = ask_briefly(service, record)
    if cause == "":
        return replace(resolution, job=job)
    log.warning("warning: no recall will find this job. %s", cause or "No service answers to record it.")
    return replace(resolution, job=None)


def _file_names(resolution: Resolution) -> set[tuple[str, str]]:
    products = (product for input_ in resolution.inputs for product in input_.products)
    return {(product.id, file.name) for product in products for file in product.files}
