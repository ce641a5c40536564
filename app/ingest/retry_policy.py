"""Try a delivery again after a failure. Attempts that fail during an outage are not counted."""

import errno
import logging
import time
from collections import Counter
from collections.abc import Callable

from tenacity import RetryCallState, Retrying, retry_if_exception

from auxstage.catalog.database import CatalogDownError, CatalogError
from auxstage.converters.isolation import LimitError
from auxstage.deployment.deployment import Deployment
from auxstage.deployment.log_context import about_delivery
from auxstage.deployment.pack_history import UnreadablePacksError
from auxstage.storage.store import StoreError

log = logging.getLogger(__name__)

ATTEMPTS = 3
ATTEMPTS_IF_TRANSIENT = 20
"""For what looks like an outage although the probes pass, such as a disk too small for this file."""

_LONGEST_PAUSE_SECONDS = 60


def run_with_retries(deployment: Deployment, delivery_id: str, work: Callable[[str], None]) -> None:
    """Call `work(delivery_id)` until it succeeds. Raise its last error once the attempts are used up."""
    policy = _RetryPolicy(deployment, delivery_id)
    retrying = Retrying(retry=retry_if_exception(policy.should_retry), wait=policy.pause)
    with about_delivery(delivery_id):
        retrying(work, delivery_id)


class _RetryPolicy:
    """Counts one delivery's failures, transient ones apart from the others, and backs off."""

    def __init__(self, deployment: Deployment, delivery_id: str) -> None:
        self._deployment, self._delivery_id = deployment, delivery_id
        self._failures: Counter[bool] = Counter()
        self._pause = 0.0

    def should_retry(self, error: BaseException) -> bool:
        # A file that has met the converter's time limit or memory cap would meet it again.
        if isinstance(error, LimitError) or not isinstance(error, Exception):
            return False
        if not self._is_up():
            log.warning("delivery %s waits for an outage to end: %s", self._delivery_id, error)
            while not self._is_up():
                time.sleep(1)
            self._pause = 0
            return True
        is_transient = _is_transient(error)
        self._failures[is_transient] += 1
        failures = self._failures[is_transient]
        if failures >= (ATTEMPTS_IF_TRANSIENT if is_transient else ATTEMPTS):
            return False
        log.warning("delivery %s is tried again: %s", self._delivery_id, error)
        self._pause = min(2 ** (failures - 1), _LONGEST_PAUSE_SECONDS)
        return True

    def pause(self, state: RetryCallState) -> float:
        return self._pause

    def _is_up(self) -> bool:
        try:
            self._deployment.check()
        except (CatalogError, OSError):
            return False
        return True


def _is_transient(error: Exception) -> bool:
    # HDF5 gives no number for a full disk.
    is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, None)
    # During an update, an old worker may be unable to read the new packs until it is replaced.
    return is_full or isinstance(error, CatalogDownError | StoreError | UnreadablePacksError)
