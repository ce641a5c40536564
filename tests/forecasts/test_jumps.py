from datetime import timedelta

import pytest

from tests.forecast_files import RUN, changed, decoded, profile

NEXT = RUN + timedelta(hours=12)


@pytest.mark.both_backends
def test_jump_against_the_previous_run_for_the_same_time_warns(service):
    earlier, later = profile(18), profile(6, run=NEXT, offset=20)
    service.deliver(profile(15) + earlier)
    assert service.deliver(profile(3, run=NEXT, offset=1) + profile(9, run=NEXT, offset=20)).warnings == []
    delivery = service.deliver(later)
    (warning,) = delivery.warnings
    assert delivery.state == "done"
    assert "t on level 137 at T+6 of the 2017-11-29T00:00Z run jumps" in warning
    for content in (earlier, later):
        assert f"{decoded(content)[0].exact.mean():.0f}" in warning


@pytest.mark.slow
def test_only_what_counts_of_the_same_origin_is_compared(service):
    for content in (profile(15, offset=20), profile(15), changed(profile(15, offset=20), expver="0078")):
        service.deliver(content)
    assert service.deliver(profile(3, run=NEXT)).warnings == []
