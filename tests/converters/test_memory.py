import os
import threading

import pytest

from auxstage.converters.memory import reusing_page_cache
from tests.polling import eventually

MIB = 1 << 20


def is_cached(file, offset):
    try:
        return bool(os.preadv(file.fileno(), [bytearray(1)], offset, os.RWF_NOWAIT))
    except BlockingIOError:
        return False


@pytest.fixture
def on_disk(tmp_path):
    """A folder whose files can leave the page cache, as those of a tmpfs cannot."""
    with (tmp_path / "probe").open("w+b", buffering=0) as file:
        file.write(bytes(4096))
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        try:
            if not is_cached(file, 0):
                return tmp_path
        except OSError:
            pass
    pytest.skip("This file system does not show what is in the page cache.")


def test_start_of_a_growing_file_leaves_the_page_cache_and_nothing_is_lost(on_disk):
    path, content = on_disk / "growing", os.urandom(MIB) * 14
    with path.open("w+b", buffering=0) as file, reusing_page_cache(path):
        file.write(content)
        eventually(lambda: not is_cached(file, 0))
        assert is_cached(file, len(content) - 1)
        # As HDF5 does when it closes a file.
        os.pwrite(file.fileno(), b"header", 100)
    assert path.read_bytes() == content[:100] + b"header" + content[106:]


def test_thread_ends_with_the_block(tmp_path):
    (path := tmp_path / "file").touch()
    before = set(threading.enumerate())
    with reusing_page_cache(path):
        # A server of another test may start threads too.
        (thread,) = (it for it in set(threading.enumerate()) - before if "_release_pages" in it.name)
    thread.join(60)
    assert not thread.is_alive()
