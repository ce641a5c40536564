"""Lost runs, webhooks, withdrawals and retention."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    """Add what lost runs, webhooks, withdrawals and retention record, and fill it in for existing rows."""
    op.create_table(
        "lost_runs",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("mission", TEXT, nullable=False),
        sa.Column("analysis", sa.BigInteger(), nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("reason", TEXT, nullable=False),
        sa.Column("known_from", sa.BigInteger(), nullable=False),
        sa.Column("known_until", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("number", name="pk_lost_runs"),
    )
    op.create_table(
        "webhook_cursors",
        sa.Column("target", TEXT, nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("target", name="pk_webhook_cursors"),
    )
    op.create_table(
        "removals",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("version", SERIAL, nullable=False),
        sa.Column("how", TEXT, nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("reason", TEXT, nullable=False),
        sa.Column("after_version", SERIAL, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_removals"),
        sa.ForeignKeyConstraint(["version"], ["product_versions.number"], name="fk_removals_version"),
    )
    op.create_table(
        "spent_deliveries",
        sa.Column("delivery", SERIAL, nullable=False),
        sa.Column("since", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("delivery", name="pk_spent_deliveries"),
        sa.ForeignKeyConstraint(["delivery"], ["deliveries.number"], name="fk_spent_deliveries_delivery"),
    )
    op.add_column("files", sa.Column("idle_since", sa.BigInteger(), nullable=True))
    op.add_column("files", sa.Column("purged_at", sa.BigInteger(), nullable=True))
    for column in ("version", "how", "after_version"):
        _index("removals", [column])
    _index("forecast_parts", ["file"])
    _index("files", ["idle_since"], "idle_since IS NOT NULL")
    op.add_column(
        "product_versions", sa.Column("is_stored", sa.Integer(), nullable=False, server_default="0")
    )
    op.execute(
        "UPDATE product_versions SET is_stored = 1 WHERE number IN (SELECT version"
        " FROM version_files JOIN files ON files.number = version_files.file WHERE url IS NULL)"
    )
    _index("product_versions", ["mission", "type", "file_class", "is_stored"], "known_until IS NULL")

    # Retention has yet to look at all that is stored.
    op.execute("UPDATE files SET idle_since = (SELECT at FROM last_write) WHERE url IS NULL")
    op.execute(
        "INSERT INTO spent_deliveries SELECT number, converted_at FROM deliveries"
        " WHERE state = 'done' AND number IN (SELECT delivery FROM forecast_parts)"
    )


def _index(table: str, columns: list[str], condition: str | None = None) -> None:
    where = sa.text(condition) if condition else None
    op.create_index(
        "_".join(["ix", table, *columns]), table, columns, sqlite_where=where, postgresql_where=where
    )
