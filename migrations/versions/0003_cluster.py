"""What several processes share, and the history of the mission packs."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    """Add the tables and columns that a cluster needs, and the history of the packs."""
    op.add_column("deliveries", sa.Column("is_urgent", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("uploads", sa.Column("holder", TEXT, nullable=True))
    op.add_column("uploads", sa.Column("pieces", sa.JSON(), nullable=True))
    op.create_table(
        "pack_sets",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("digest", TEXT, nullable=False),
        sa.Column("files", sa.JSON(), nullable=False),
        sa.Column("known_from", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_pack_sets"),
    )
    op.create_table(
        "notes",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("value", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_notes"),
    )
    op.create_table(
        "leases",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("holder", TEXT, nullable=False),
        sa.Column("until", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_leases"),
    )
