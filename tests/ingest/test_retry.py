import pytest

from auxstage.catalog import audit, deliveries, retries
from auxstage.catalog.previews import MovedError, Seen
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


def test_retry_is_refused_if_another_was_made_while_its_bytes_were_copied(service):
    rejected = service.process(service.receive(b"nonsense"))
    with service.catalog.read() as tx:
        seen = Seen(frozenset([retries.digest_of(retries.attempts_at(tx, rejected))]))

    def after_a_colleague(*arguments, **options):
        retry.retry(service.deployment, service.pipeline.receive, rejected, "ben", None, {}, seen)
        service.pipeline.receive(*arguments, **options)

    with pytest.raises(MovedError):
        retry.retry(service.deployment, after_a_colleague, rejected, "anna", None, {}, seen)
    with service.catalog.read() as tx:
        (made,) = deliveries.retries_of(tx, [rejected.id])
        actors = [entry.actor for entry in audit.newest(tx, "delivery.retry", None, 9).values()]
    assert (made.sender, actors) == ("ben", ["ben"])
    assert [kept.key for kept in service.deployment.store.listing("deliveries")] == [f"deliveries/{made.id}"]
