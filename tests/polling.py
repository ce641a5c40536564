"""Wait for a condition to come true."""

import time


def eventually(probe, seconds=60):
    """Call `probe` until its answer is true, and return that answer.

    The pauses grow, as asking takes time from the service that is waited for.
    """
    began = time.monotonic()
    while not (answer := probe()):
        waited = time.monotonic() - began
        assert waited < seconds, "it did not happen in time"
        time.sleep(min(0.03 + waited / 10, 0.2))
    return answer
