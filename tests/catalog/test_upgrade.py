"""What migration 0010 makes of a catalog from before it."""

import hashlib
from contextlib import closing

import pytest
from alembic import command

from auxstage.catalog import deliveries, tokens
from auxstage.catalog.database import open_catalog
from auxstage.catalog.dump import direct
from auxstage.catalog.schema import migrations
from auxstage.catalog.tokens import Role, Token

pytestmark = pytest.mark.both_backends

EARLIER_ROWS = [
    f"INSERT INTO tokens VALUES ('feed', 'provider', '{hashlib.sha256(b'secret').hexdigest()}', 0, NULL)",
    *(
        "INSERT INTO deliveries"
        " (id, filename, origin, sender, instructions, size, state, warnings, received_at)"
        f" VALUES ('{id_}', 'f', 'upload', 'feed', '{{}}', 1, 'rejected', '[]', 0)"
        for id_ in ("original", "retry")
    ),
    "INSERT INTO audit (at, actor, action, subject, details)"
    """ VALUES (0, 'feed', 'delivery.retry', 'f', '{"id": "retry", "retry_of": "original"}')""",
]


def test_earlier_token_has_no_limit_and_earlier_retry_gets_its_original(backend, tmp_path):
    where = backend().get("DATABASE_URL", tmp_path / "catalog.sqlite")
    with direct.connected(where, "BEGIN", "BEGIN") as connection:
        command.upgrade(migrations(connection), "0009")
        for statement in EARLIER_ROWS:
            connection.exec_driver_sql(statement)
    with closing(open_catalog(where)) as catalog:
        assert tokens.holder_of(catalog, b"secret") == Token("feed", Role.PROVIDER)
        with catalog.read() as tx:
            assert [deliveries.get(tx, id_).retry_of for id_ in ("original", "retry")] == [None, "original"]
