import pytest

from auxstage.storage.store import delivery_key
from tests.forecast_files import profile

pytestmark = pytest.mark.both_backends


def test_rejected_file_is_kept_with_its_reason_and_publishes_nothing(service):
    content = profile(3) + profile(6)[:-10]
    delivery = service.deliver(content, "../G2D cut")
    assert delivery.state == "rejected"
    assert delivery.reason.startswith("../G2D cut: truncated")
    kept, reason = (
        service.local(key) for key in sorted(it.key for it in service.deployment.store.listing("quarantine"))
    )
    assert (kept.read_bytes(), reason.read_text()) == (content, delivery.reason + "\n")
    assert not service.products(None)
    assert not list((service.data / "scratch").iterdir())


def test_rejected_bytes_are_judged_anew_and_are_no_duplicate(service):
    assert [service.deliver(b"nonsense").state for _ in range(2)] == ["rejected", "rejected"]


def test_processing_a_delivery_again_changes_nothing(service):
    delivery = service.deliver(profile())
    products = service.products()
    assert service.process(delivery.id) == delivery
    assert service.products() == products


def test_bytes_that_we_lost_are_not_blamed_on_the_provider(service):
    delivery_id = service.receive(profile())
    service.deployment.store.delete(delivery_key(delivery_id))
    with pytest.raises(FileNotFoundError):
        service.process(delivery_id)


def test_known_bytes_under_a_providers_name_for_another_day_are_no_duplicate(open_service, tmp_path):
    (tmp_path / "packs").mkdir()
    (tmp_path / "packs/xyz.toml").write_text(
        'name = "XYZ"\nmodes = ["A"]\n'
        'types.FLUX = { format = "opaque", names = ["flux_{start:%Y%m%d}"], valid_for = "1d" }'
    )
    service = open_service(packs=tmp_path / "packs")
    names = "flux_20240301", "flux_20240302", "flux_20240302"
    assert [service.deliver(b"150", name).state for name in names] == ["done", "done", "duplicate"]
