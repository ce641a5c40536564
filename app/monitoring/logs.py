"""Write the service's log, with a line for each record, as JSON or as text."""

import json
import logging
import sys
import time
from datetime import UTC, datetime

from auxstage.deployment.log_context import current_delivery
from auxstage.settings import Settings


def configure(settings: Settings, level: int) -> None:
    """Send all logging to standard error. The format `auto` means text on a terminal, and JSON elsewhere."""
    is_json = settings.log_format == "json" or (settings.log_format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines() if is_json else TextLines())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("auxstage").setLevel(level)
    # Unless it finds a handler, DBOS adds one with a format of its own.
    logging.getLogger("dbos").addHandler(logging.NullHandler())


class JsonLines(logging.Formatter):
    """A formatter that writes each record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        """Return the record's line, without the fields that have no value."""
        line = {
            "time": f"{datetime.fromtimestamp(record.created, UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            "delivery_id": _delivery_of(record),
            "exception": record.exc_info and self.formatException(record.exc_info),
        }
        # As ASCII, so that no name can end the line or fail to be encoded.
        return json.dumps({key: value for key, value in line.items() if value is not None})


class TextLines(logging.Formatter):
    """A formatter for people, which escapes every character that is not printable."""

    def format(self, record: logging.LogRecord) -> str:
        """Return the record's line, followed by its traceback if it has one."""
        message, delivery_id = record.getMessage(), _delivery_of(record)
        if delivery_id and delivery_id not in message:
            message += f" (delivery {delivery_id})"
        lines = [
            f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime(record.created))} {record.levelname} {message}"
        ]
        if record.exc_info:
            # Indented, so that a name in a traceback cannot pass for a record.
            lines += [f"  {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines)


def _delivery_of(record: logging.LogRecord) -> str | None:
    """Return the id of the delivery in work. DBOS's own records name the job, which has the same id."""
    return current_delivery.get() or getattr(record, "operationUUID", None)
