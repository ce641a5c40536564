import pytest

from auxstage.catalog import deliveries
from auxstage.errors import ConflictError
from auxstage.ingest import retry
from auxstage.lifecycle import retention
from tests.forecast_files import assert_holds, profile

pytestmark = pytest.mark.both_backends


def test_failed_delivery_keeps_its_bytes_until_it_is_retried(open_ground):
    ground = open_ground(keep_raw="0")
    delivery_id = ground.receive(profile())
    ground.pipeline.fail(delivery_id, "the disk was full")
    with ground.catalog.read() as tx:
        failed = deliveries.get(tx, delivery_id)

    def again():
        retention.apply(ground.deployment, "anna")
        return retry.retry(ground.deployment, ground.pipeline.receive, failed, "anna", None, {})

    assert ground.process(again()).state == "done"
    assert_holds(ground.path(ground.products()[0].files[0]), profile())
    with pytest.raises(ConflictError, match="not kept any more"):
        again()
