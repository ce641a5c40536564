"""The service's log."""

import logging
import time

from auxstage.settings import Settings


def configure(settings: Settings, level: int) -> None:
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ")
    logging.getLogger("auxstage").setLevel(level)
