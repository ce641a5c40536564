from contextlib import closing

import pytest
from sqlalchemy import JSON, Integer, String, select

from auxstage.catalog import audit, deliveries, tables
from auxstage.catalog.database import CatalogError
from auxstage.deployment.deployment import catalog_of
from auxstage.recovery.journal import keeping_journal, newest
from auxstage.recovery.record import CatalogRecord, read_compressed
from tests.forecast_files import RUN

pytestmark = pytest.mark.both_backends

AWKWARD = ["", "\\N", "null", '"quoted" \\ \t\r\n', "ü 漢 🛰", "%s :name ?", "[1]"]


@pytest.mark.disk_only
def test_every_column_is_of_a_kind_that_a_page_can_hold():
    kinds = {column.type for table in tables.metadata.tables.values() for column in table.columns}
    assert all(isinstance(kind, Integer | String | JSON | tables.Instant) for kind in kinds)


def test_only_changed_pages_are_written_and_together_they_give_the_rows(deployment, new_deployment):
    service, store, trail = deployment.open_service(), deployment.site.store, tables.audit
    with keeping_journal(service.catalog, store) as journal:
        with service.catalog.write() as tx:
            rows = [{"subject": it, "reason": it or None, "details": {it: [it, "\0"]}} for it in AWKWARD]
            tx.connection.execute(trail.insert().values(at=RUN, actor="a", action="b"), rows * 500)
        journal.catch_up()
        before = set(deployment.keys("journal/pages"))
        with service.catalog.write() as tx:
            tx.connection.execute(trail.update().where(trail.c.number == 999).values(reason="changed"))
            tx.connection.execute(trail.delete().where(trail.c.number.between(2000, 2999)))
    changed = set(deployment.keys("journal/pages")) - before
    assert (len(before), sorted(key.split(".")[1] for key in changed)) == (4, ["0", "2"])

    target = new_deployment("target")
    target.data.mkdir()
    with newest(store).load(target.site.where, lambda key: read_compressed(store.read, key, "")) as loaded:
        found = loaded.connection.execute(select(trail).order_by(trail.c.number)).all()
    with service.catalog.read() as tx:
        assert found == tx.connection.execute(select(trail).order_by(trail.c.number)).all()
    assert len(found) == 2500


def of_first_schema(**more):
    delivery = {"number": 7, "id": "d", "filename": "a\0b", "origin": "inbox", "sender": "inbox", "size": 3}
    delivery |= {"instructions": "{}", "state": "queued", "warnings": "[]", "received_at": 5, **more}
    rows = {"deliveries": [list(delivery.values())]}
    return CatalogRecord(
        revision="0001", at=RUN, columns={"deliveries": list(delivery)}, small_tables=rows, pages={}
    )


def test_record_of_an_earlier_schema_is_loaded_and_migrated(deployment):
    with of_first_schema().load(deployment.site.where, bytes):
        pass
    with closing(catalog_of(deployment.site.settings)) as catalog, catalog.write() as tx:
        deliveries.add(tx, deliveries.Arrival("e", "next", "inbox", "inbox"), 1)
        audit.record(tx, "a", "b", "c", None, {})
        found = [(it.number, it.filename[::2], it.is_urgent) for it in deliveries.unfinished(tx)]
    assert found == [(7, "ab", 0), (8, "nx", 0)]


def test_rows_that_refer_to_nothing_leave_the_catalog_empty(deployment):
    with (
        pytest.raises(CatalogError),
        of_first_schema(duplicate_of="nobody").load(deployment.site.where, bytes),
    ):
        pass
    assert "holds no catalog" in deployment.run("verify", code=1)
