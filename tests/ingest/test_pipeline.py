import pytest

from auxstage.storage.store import delivery_key
from tests.forecast_files import profile

pytestmark = pytest.mark.both_backends


def test_rejected_file_is_kept_with_its_reason_and_publishes_nothing(ground):
    content = profile(3) + profile(6)[:-10]
    delivery = ground.deliver(content, "../G2D cut")
    assert delivery.state == "rejected"
    assert delivery.reason.startswith("../G2D cut: truncated")
    kept, reason = (
        ground.local(key) for key in sorted(it.key for it in ground.deployment.store.listing("quarantine"))
    )
    assert (kept.read_bytes(), reason.read_text()) == (content, delivery.reason + "\n")
    assert not ground.products(None)
    assert not list((ground.data / "scratch").iterdir())


def test_rejected_bytes_are_judged_anew_and_are_no_duplicate(ground):
    assert [ground.deliver(b"nonsense").state for _ in range(2)] == ["rejected", "rejected"]


def test_processing_a_delivery_again_changes_nothing(ground):
    delivery = ground.deliver(profile())
    products = ground.products()
    assert ground.process(delivery.id) == delivery
    assert ground.products() == products


def test_bytes_that_we_lost_are_not_blamed_on_the_provider(ground):
    delivery_id = ground.receive(profile())
    ground.deployment.store.delete(delivery_key(delivery_id))
    with pytest.raises(FileNotFoundError):
        ground.process(delivery_id)


def test_known_bytes_under_a_providers_name_for_another_day_are_no_duplicate(open_ground, tmp_path):
    (tmp_path / "packs").mkdir()
    (tmp_path / "packs/xyz.toml").write_text(
        'name = "XYZ"\nmodes = ["A"]\n'
        'types.FLUX = { format = "opaque", names = ["flux_{start:%Y%m%d}"], valid_for = "1d" }'
    )
    ground = open_ground(packs=tmp_path / "packs")
    names = "flux_20240301", "flux_20240302", "flux_20240302"
    assert [ground.deliver(b"150", name).state for name in names] == ["done", "done", "duplicate"]
