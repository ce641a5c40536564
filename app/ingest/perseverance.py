"""How often a delivery is tried. An outage is not held against it."""

import errno
import logging
import time
from collections import Counter
from collections.abc import Callable

from auxstage.catalog.database import CatalogDownError, CatalogError
from auxstage.converters.isolation import LimitError
from auxstage.ingest.deployment import Deployment
from auxstage.storage.store import StoreError

log = logging.getLogger(__name__)

ATTEMPTS = 3
# For what looks like an outage although the probes pass, such as a disk too small for this file.
ATTEMPTS_IN_TROUBLE = 20
_LONGEST_PAUSE_SECONDS = 60


def persevere(deployment: Deployment, delivery_id: str, work: Callable[[str], None]) -> None:
    """Raises the last error, once the attempts are used up."""
    failures: Counter[bool] = Counter()
    while True:
        try:
            return work(delivery_id)
        except LimitError:
            raise
        except Exception as error:
            if not _is_up(deployment):
                log.warning("delivery %s waits for an outage to end: %s", delivery_id, error)
                while not _is_up(deployment):
                    time.sleep(1)
                continue
            failures[may_pass := _may_pass(error)] += 1
            if failures[may_pass] >= (ATTEMPTS_IN_TROUBLE if may_pass else ATTEMPTS):
                raise
            log.warning("delivery %s is tried again: %s", delivery_id, error)
            time.sleep(min(2 ** (failures[may_pass] - 1), _LONGEST_PAUSE_SECONDS))


def _is_up(deployment: Deployment) -> bool:
    try:
        deployment.check()
    except (CatalogError, OSError):
        return False
    return True


def _may_pass(error: Exception) -> bool:
    # HDF5 gives no number for a full disk.
    is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, None)
    return is_full or isinstance(error, CatalogDownError | StoreError)
