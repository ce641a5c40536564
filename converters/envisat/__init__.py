"""Envisat files: text headers, then data sets. The container is checked, and the science is not."""

import re
from pathlib import Path

from auxstage.converters.interface import InputError, Source

_START = re.compile(rb'(?:\xef\xbb\xbf)?PRODUCT="[^\n]{0,80}[\r\n]{1,3}PROC_STAGE=')


def recognises(head: bytes) -> bool:
    """Also after a text-mode transfer or an editor, so that reading names that cause."""
    return _START.match(head) is not None


def is_whole(path: Path) -> bool:
    from auxstage.converters.envisat.container import read

    try:
        return bool(read(Source(path, path.name)))
    except InputError:
        return False
