from datetime import UTC, datetime

import pytest

from auxstage.catalog import tokens
from auxstage.catalog.deliveries import Arrival
from auxstage.catalog.tokens import Role, TokenScope
from auxstage.recovery.journal import keeping_journal
from auxstage.recovery.rebuild import rebuild
from tests.forecast_files import surface

pytestmark = [pytest.mark.slow, pytest.mark.both_backends]

SCOPE, EXPIRY = TokenScope(("AUX_NISE__",), ("S5P",)), datetime(2999, 1, 1, tzinfo=UTC)


def test_backup_and_rebuild_keep_a_scope_and_hold_a_waiting_delivery_to_it(
    deployment, new_deployment, tmp_path
):
    service = deployment.open_service()
    with keeping_journal(service.catalog, service.deployment.store), service.catalog.write() as tx:
        _, secret = tokens.create(tx, "nsidc", Role.PROVIDER, "tester", SCOPE, EXPIRY)
        tokens.record_uses(tx, {"nsidc": (used_at := tx.at)})
    deployment.run("backup", tmp_path / "backup")
    (restored := new_deployment("restored")).run("restore", tmp_path / "backup")

    # Only its note in the store tells of this one.
    (grib := tmp_path / "grib").write_bytes(surface())
    service.pipeline.receive(Arrival("waiting", "step", "upload", "nsidc"), grib)
    service.catalog.close()
    deployment.lose_catalog()
    (ended,) = rebuild(deployment.site, lambda *_: None).deliveries
    assert "The scope of the token 'nsidc' is AUX_NISE__ of S5P" in ended.reason

    for each in (deployment, restored):
        catalog = each.open_service().catalog
        token = tokens.holder_of(catalog, secret.encode())
        assert (token.scope, token.expires_at) == (SCOPE, EXPIRY)
        with catalog.read() as tx:
            assert tokens.find(tx, "nsidc").last_used_at == used_at
