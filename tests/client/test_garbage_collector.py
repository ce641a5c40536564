import gc
import sys

from auxstage.client.http import Connection


def test_reading_an_answer_never_switches_off_the_callers_garbage_collector(archive):
    archive.contents["/api/v1/products"] = b'{"products": []}'
    seen = set()
    with Connection(archive.url, None, use_proxy=False) as connection:
        # A profiler is called at every call and return, also those of C functions.
        sys.setprofile(lambda *event: seen.add((gc.isenabled(), gc.get_threshold())))
        try:
            answer = connection.get("/products")
        finally:
            sys.setprofile(None)
    assert answer == {"products": []}
    assert seen == {(True, gc.get_threshold())}
