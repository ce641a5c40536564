import time

import pytest

from auxstage.client import RefusedError, UnreachableError
from auxstage.client.patience import retry_for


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
