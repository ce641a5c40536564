import socket
import time

import pytest

from auxstage.client import Client, RefusedError, UnreachableError, http
from auxstage.client.patience import retry_for, retry_until


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that were taken, on a clock that only they move."""
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    monkeypatch.setattr(time, "monotonic", lambda: sum(taken))
    return taken


def raising(*errors):
    left = list(errors)

    def attempt():
        if left:
            raise left.pop(0)
        return "answer"

    return attempt


def test_pauses_double_up_to_two_seconds_and_end_with_the_patience(pauses, caplog):
    with pytest.raises(UnreachableError, match="Down"):
        retry_for(raising(*[UnreachableError("Down.")] * 20), 8)
    assert pauses == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 2, 2, 0.9])
    assert caplog.messages == ["waiting: Down. Trying again for up to 8 s."]


def test_single_failure_is_repeated_at_once_and_in_silence(pauses, caplog):
    assert retry_for(raising(UnreachableError("Down.")), 8) == "answer"
    assert pauses == caplog.messages == []


def test_refusal_ends_the_waiting(pauses):
    with pytest.raises(RefusedError):
        retry_for(raising(UnreachableError(), UnreachableError(), RefusedError(403, "No.")), 8)
    assert pauses == [0.1]


def test_busy_service_gets_the_pause_that_it_asks_for_until_the_deadline(pauses):
    busy = http.BusyError("Busy.")
    busy.retry_after = 5
    with pytest.raises(UnreachableError, match="Busy"):
        retry_until(12, raising(*[busy] * 20))
    assert pauses == [5, 5, 2]


def test_silent_service_does_not_outlast_the_wait(monkeypatch):
    monkeypatch.setattr(http, "GRACE_SECONDS", 0)
    monkeypatch.setattr(http, "_SHORTEST_TIMEOUT_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        client = Client(f"http://127.0.0.1:{silent.getsockname()[1]}", "token")
        with client, pytest.raises(UnreachableError, match="timed out"):
            client.resolve("NO2", "NRTI", "2018-01-01", "2018-01-02", wait=0.1)
