"""Durable jobs, on DBOS. The catalog's deliveries are the truth; the queue only carries their ids."""

import logging
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from dbos import DBOS, SetWorkflowID

from auxstage.catalog import deliveries
from auxstage.catalog.database import sqlite_url
from auxstage.converters.isolation import LimitError
from auxstage.ingest.deployment import Deployment
from auxstage.ingest.pipeline import Pipeline

log = logging.getLogger(__name__)

QUEUE = "deliveries"
ATTEMPTS = 3
# So that one file cannot bring the service down for ever.
RECOVERIES = 10
SWEEP_SECONDS = 30

_ENDED = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]


class Jobs:
    """DBOS is global, so a process has one of these."""

    def __init__(self, deployment: Deployment, pipeline: Pipeline) -> None:
        self._deployment, self._pipeline = deployment, pipeline
        self._stopping = threading.Event()
        self._running: set[str] = set()

        @DBOS.step(
            name="process",
            retries_allowed=True,
            max_attempts=ATTEMPTS,
            should_retry=lambda error: not isinstance(error, LimitError),
        )
        def process(delivery_id: str) -> None:
            pipeline.process(delivery_id)

        @DBOS.workflow(name="delivery", max_recovery_attempts=RECOVERIES)
        def job(delivery_id: str) -> None:
            self._running.add(delivery_id)
            try:
                process(delivery_id)
            except Exception as error:
                cause = getattr(error, "errors", [error])[-1]
                log.error("delivery %s could not be processed", delivery_id, exc_info=cause)
                pipeline.fail(delivery_id, str(cause).rstrip("."))
            finally:
                self._running.discard(delivery_id)
                # The queue would otherwise notice the free worker only at its next poll.
                if not self._stopping.is_set():
                    threading.Timer(0.02, self._wake).start()

        self._job = job

    def start(self, *chores: Callable[[], None]) -> None:
        """`chores` are done now and then, beside the sweep for unfinished deliveries."""
        settings = self._deployment.settings
        DBOS(
            config={
                "name": "auxstage",
                # A file of its own, so that polling never waits for the catalog, nor the catalog for it.
                "system_database_url": sqlite_url(settings.data.resolve() / "jobs.sqlite"),
                # Jobs of another version would never be recovered.
                "application_version": "1",
                "log_level": "WARNING",
            }
        )
        DBOS.launch()
        DBOS.register_queue(
            QUEUE, worker_concurrency=settings.workers, polling_interval_sec=0.25, on_conflict="always_update"
        )
        threading.Thread(target=self._sweep_until_stopped, args=chores, name="sweeper", daemon=True).start()

    def enqueue(self, delivery_id: str) -> None:
        """Harmless to repeat. If it fails, the delivery is safe all the same: the sweep finds it."""
        try:
            with SetWorkflowID(delivery_id):
                DBOS.enqueue_workflow(QUEUE, self._job, delivery_id)
            self._wake()
        except Exception:
            log.exception("delivery %s is not queued yet", delivery_id)

    def stop(self, patience: int) -> bool:
        """Give running jobs `patience` seconds. False if some are left; the next start resumes them."""
        self._stopping.set()
        DBOS.destroy(workflow_completion_timeout_sec=patience if self._running else 0)
        return not self._running

    def _wake(self) -> None:
        if not self._stopping.is_set():
            DBOS.wake_queue(QUEUE)

    def _sweep_until_stopped(self, *recurring: Callable[[], None]) -> None:
        chores = [self._sweep, self._pipeline.release_held_steps, *recurring]
        while not self._stopping.is_set():
            for chore in chores:
                try:
                    chore()
                except Exception:
                    if not self._stopping.is_set():
                        log.exception("a background chore failed")
            chores = [self._sweep, *recurring]
            self._stopping.wait(SWEEP_SECONDS)

    def _sweep(self) -> None:
        with self._deployment.catalog.read() as tx:
            unfinished = deliveries.unfinished(tx)
        for delivery in unfinished:
            job = DBOS.get_workflow_status(delivery.id)
            if job is None:
                self.enqueue(delivery.id)
            elif job.status in _ENDED:
                self._pipeline.fail(delivery.id, f"its job was given up ({job.status})")
        old = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
        if ended := DBOS.list_workflows(
            status=_ENDED, end_time=old, limit=500, load_input=False, load_output=False
        ):
            DBOS.delete_workflows([job.workflow_id for job in ended])
