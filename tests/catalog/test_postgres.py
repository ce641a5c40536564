import socket
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from auxstage.catalog import leases, notes, postgres, tokens
from auxstage.catalog.database import CatalogDownError, CatalogError, open_catalog
from auxstage.catalog.dump import direct, loading
from auxstage.catalog.tables import metadata
from tests.backends import PgBouncer, Postgres, free_port
from tests.recovery.deployments import wait_until_unused
from tests.serving import eventually


@pytest.fixture(scope="module")
def url(request):
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="module")
def catalogs(url):
    """As two processes have them."""
    with ExitStack() as stack:
        yield [stack.enter_context(closing(open_catalog(url))) for _ in range(2)]


def test_migrations_build_the_schema_of_the_code(catalogs):
    with catalogs[0].read() as tx:
        assert compare_metadata(MigrationContext.configure(tx.connection), metadata) == []


def test_reader_never_takes_a_moment_inside_anothers_open_write(catalogs):
    def look():
        with catalogs[1].read() as tx:
            return tx.at, notes.read(tx, "open")

    with ThreadPoolExecutor(1) as pool:
        with catalogs[0].write() as tx:
            notes.save(tx, "open", "written")
            looking = pool.submit(look)
            wait([looking], timeout=0.5)
        seen_at, seen = looking.result()
    assert (seen_at >= tx.at, seen) == (True, "written")
    with catalogs[0].write() as tx:
        assert tx.at > seen_at


def test_write_that_stalls_is_ended_so_that_the_others_go_on(catalogs, monkeypatch):
    monkeypatch.setattr(postgres, "_WRITE", postgres._WRITE.replace("'15s'", "'200ms'"))

    def stall():
        with catalogs[0].write() as stalled:
            notes.save(stalled, "stalled", "written")
            with catalogs[1].read() as tx:
                assert notes.read(tx, "stalled") is None

    with pytest.raises(CatalogDownError):
        stall()


def end_connections(url):
    with psycopg.connect(url) as connection:
        ours = "datname = current_database() AND application_name = 'auxstage'"
        connection.execute(f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE {ours}")


def test_dead_connections_are_replaced_unnoticed(catalogs, url):
    with catalogs[0].write() as tx:
        _, secret = tokens.create(tx, "survivor", tokens.Role.READER, "test")
    end_connections(url)
    assert tokens.holder_of(catalogs[0], secret.encode()).name == "survivor"
    end_connections(url)
    with catalogs[0].read() as tx:
        assert notes.read(tx, "never") is None


def test_lease_has_one_holder_until_it_runs_out(catalogs):
    def take(number, seconds):
        with catalogs[number].write_unversioned() as tx:
            return leases.take(tx, "lead", str(number), timedelta(seconds=seconds))

    assert [take(0, 600), take(1, 600), take(0, 0.1)] == [True, False, True]
    eventually(lambda: take(1, 600))
    assert not take(0, 600)


def test_nul_in_a_name_is_no_failure(catalogs):
    with catalogs[0].write() as tx, pytest.raises(tokens.NotFoundError):
        tokens.revoke(tx, "a\0b", "tester")


def prepared_after_reading(catalog):
    for _ in range(10):
        with catalog.read() as tx:
            notes.read(tx, "never")
    with catalog.read() as tx:
        return tx.connection.exec_driver_sql("SELECT count(*) FROM pg_prepared_statements").scalar()


def test_statements_are_prepared_unless_a_pooler_is_between(request, catalogs, url):
    assert prepared_after_reading(catalogs[0]) > 0
    with (
        PgBouncer(request.getfixturevalue("postgres")) as pooler,
        closing(open_catalog(pooler.url(url.rpartition("/")[2]))) as pooled,
        ThreadPoolExecutor(4) as pool,
    ):
        assert set(pool.map(prepared_after_reading, [pooled] * 8)) == {0}


@pytest.mark.slow
def test_behind_a_pooler_only_a_lease_shows_that_a_catalog_is_in_use(request):
    server = request.getfixturevalue("postgres")
    with PgBouncer(server) as pooler:
        url = pooler.url(server.new_database().rpartition("/")[2])
        loading.check_empty(url)
        with closing(open_catalog(url)) as catalog:
            loading.check_empty(url)
            with catalog.write() as tx:
                leases.take(tx, "worker 1", "tester", timedelta(hours=1))
        with pytest.raises(CatalogError, match=r"is in use.*wait a minute"):
            loading.check_empty(url)


@pytest.mark.slow
def test_server_is_reached_by_its_socket_by_ipv6_and_past_a_dead_host():
    options = "fsync=off", "unix_socket_directories=.", "listen_addresses=127.0.0.1,::1"
    with Postgres(options=options) as server:
        folder = quote(str(server.folder / "data"), safe="")
        ways = [f"{folder}:{server.port}", f"[::1]:{free_port()},127.0.0.1:{server.port}"]
        # A container may have no IPv6.
        with suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
            ways.append(f"[::1]:{server.port}")
        for hosts in ways:
            url = f"postgres://auxstage@{hosts}/postgres?options=-c%20work_mem%3D5MB"
            with closing(open_catalog(url)) as catalog, catalog.read() as tx:
                assert tx.connection.exec_driver_sql("SHOW work_mem").scalar() == "5MB"
            with direct.snapshot(url) as tx:
                assert notes.read(tx, "never") is None


def test_only_an_extensions_table_may_share_the_database(request):
    url = request.getfixturevalue("postgres").new_database()
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE TABLE spatial_ref_sys AS SELECT 4326 AS srid")
        with pytest.raises(CatalogError, match="not an auxstage catalog"):
            open_catalog(url)
        with pytest.raises(CatalogError, match="does not know"):
            loading.check_empty(url)
        connection.execute("ALTER EXTENSION plpgsql ADD TABLE spatial_ref_sys")
        wait_until_unused(url)
        with loading.loading(url, "0001", datetime.now(UTC), {}, []):
            pass
        open_catalog(url).close()
        assert connection.execute("SELECT srid FROM spatial_ref_sys").fetchall() == [(4326,)]
