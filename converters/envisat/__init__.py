"""Read Envisat files: text headers, then data sets. The container is checked, and the science is not."""

import re
from pathlib import Path

from auxstage.converters.interface import InputError, Source

_START = re.compile(rb'(?:\xef\xbb\xbf)?PRODUCT="[^\n]{0,80}[\r\n]{1,3}PROC_STAGE=')


def recognises(head: bytes) -> bool:
    """Return whether these bytes start an Envisat file.

    One that a text-mode transfer or an editor has changed counts too, so that reading can name that cause.
    """
    return _START.match(head) is not None


def is_whole(path: Path) -> bool:
    """Return whether the headers are sound, and the file has the size that they give."""
    from auxstage.converters.envisat.container import read

    try:
        return bool(read(Source(path, path.name)))
    except InputError:
        return False
