import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from auxstage.catalog.database import CatalogError, open_catalog
from auxstage.catalog.tables import metadata


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def test_migrations_build_the_schema_of_the_code(tmp_path):
    with closing(open_catalog(tmp_path / "catalog")) as catalog, catalog.read() as tx:
        assert compare_metadata(MigrationContext.configure(tx.connection), metadata) == []


def test_catalog_of_a_newer_release_is_refused(tmp_path):
    open_catalog(tmp_path / "catalog").close()
    execute(tmp_path / "catalog", "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(CatalogError, match="newer auxstage"):
        open_catalog(tmp_path / "catalog")


def test_another_programs_database_is_left_alone(tmp_path):
    execute(tmp_path / "catalog", "CREATE TABLE theirs (x)")
    with pytest.raises(CatalogError, match="not an auxstage catalog"):
        open_catalog(tmp_path / "catalog")


def test_clock_that_is_set_back_cannot_rewrite_the_past(tmp_path):
    noon = datetime(2020, 1, 1, 12, tzinfo=UTC)
    with closing(open_catalog(tmp_path / "catalog", lambda: noon)) as catalog, catalog.write() as tx:
        first = tx.at
    with (
        closing(open_catalog(tmp_path / "catalog", lambda: noon - timedelta(hours=1))) as again,
        again.write() as tx,
    ):
        assert tx.at > first == noon
