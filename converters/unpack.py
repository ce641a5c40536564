"""Unpack gzipped input."""

import zlib
from pathlib import Path

from auxstage.converters.interface import Source

MAX_SIZE = 32 << 30
"""The most bytes that one input may unpack to, in all."""


def is_gzip(head: bytes) -> bool:
    """Return whether these bytes start a gzip stream."""
    return head.startswith(b"\x1f\x8b")


def gunzipped_head(head: bytes, size: int) -> bytes:
    """Return a file's first bytes as they are, or up to `size` of what they hold if they are gzipped.

    Raises `zlib.error` if they are damaged.
    """
    return zlib.decompressobj(wbits=31).decompress(head, size) if is_gzip(head) else head


def gunzip(source: Source, target: Path, limit: int) -> Source:
    """Unpack the source to `target`, and return that under the source's name.

    It goes to disk, because converters read their input out of order. Damage, or more than `limit` bytes,
    raises `InputError`.
    """
    # The small client recognises sidecars with this module, and has no ISA-L.
    from isal import igzip, isal_zlib

    try:
        with igzip.IGzipFile(source.path) as packed, target.open("wb") as unpacked:
            while block := packed.read(1 << 20):
                if unpacked.tell() + len(block) > limit:
                    raise source.error(f"unpacks to more than {limit:,} bytes. Split it, or unpack it first.")
                unpacked.write(block)
    except EOFError:
        raise source.error("the gzip stream is truncated. Fetch the file again.") from None
    except (igzip.BadGzipFile, isal_zlib.error) as error:
        raise source.error(f"the gzip stream is damaged ({error}). Fetch the file again.") from None
    return Source(target, source.name)
