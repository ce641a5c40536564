import pytest

from auxstage.catalog import deliveries
from auxstage.errors import ConflictError
from auxstage.ingest import retry
from auxstage.lifecycle import retention
from tests.forecast_files import assert_holds, profile

pytestmark = pytest.mark.both_backends


def test_failed_delivery_keeps_its_bytes_until_it_is_retried(open_service):
    service = open_service(keep_raw="0")
    delivery_id = service.receive(profile())
    service.pipeline.fail(delivery_id, "the disk was full")
    with service.catalog.read() as tx:
        failed = deliveries.get(tx, delivery_id)

    def again():
        retention.apply(service.deployment, "anna")
        return retry.retry(service.deployment, service.pipeline.receive, failed, "anna", None, {})

    assert service.process(again()).state == "done"
    assert_holds(service.path(service.products()[0].files[0]), profile())
    with pytest.raises(ConflictError, match="not kept any more"):
        again()
