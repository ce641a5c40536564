"""Tokens' scopes, approvals, audit entries' files, the originals of retries, and the search's indexes."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    """Add them. Earlier tokens get no scope and no expiry, so they keep their rights."""
    op.add_column("tokens", sa.Column("scope", sa.JSON()))
    for name in ("expires_at", "last_used_at"):
        op.add_column("tokens", sa.Column(name, sa.BigInteger()))
    op.create_table(
        "approvals",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("action", TEXT, nullable=False),
        *(sa.Column(name, sa.JSON(), nullable=False) for name in ("request", "preview")),
        sa.Column("asked_by", TEXT, nullable=False),
        sa.Column("asked_at", sa.BigInteger(), nullable=False),
        sa.Column("state", TEXT, nullable=False),
        sa.Column("decided_by", TEXT),
        sa.Column("decided_at", sa.BigInteger()),
        sa.Column("decision_reason", TEXT),
        sa.PrimaryKeyConstraint("number", name="pk_approvals"),
    )
    op.create_table(
        "audit_files",
        *(sa.Column(name, SERIAL, nullable=False) for name in ("number", "entry")),
        sa.Column("files", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_audit_files"),
        sa.UniqueConstraint("entry", name="uq_audit_files_entry"),
        sa.ForeignKeyConstraint(["entry"], ["audit.number"], name="fk_audit_files_entry"),
    )
    op.add_column("uploads", sa.Column("metadata", TEXT))
    op.add_column("deliveries", sa.Column("retry_of", TEXT))
    for column in ("retry_of", "filename"):
        op.create_index(f"ix_deliveries_{column}", "deliveries", [column])
    for name, column, condition in (
        ("ix_files_name", "name", "url IS NULL AND name <> ''"),
        ("ix_files_registered_sha256", "sha256", "url IS NOT NULL AND sha256 IS NOT NULL"),
    ):
        where = sa.text(condition)
        op.create_index(name, "files", [column], sqlite_where=where, postgresql_where=where)
    _link_earlier_retries()


def _link_earlier_retries() -> None:
    """Give each retry its original, which only the audit trail has recorded so far."""
    audit = sa.table("audit", sa.column("action"), sa.column("details", sa.JSON()))
    deliveries = sa.table("deliveries", sa.column("id"), sa.column("retry_of"))
    connection = op.get_bind()
    retries = connection.execute(sa.select(audit.c.details).where(audit.c.action == "delivery.retry"))
    for details in retries.scalars().all():
        retry = sa.update(deliveries).where(deliveries.c.id == details["id"])
        connection.execute(retry.values(retry_of=details["retry_of"]))
