"""Reprocessing campaigns."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    """Add their tables. Baselines from before are those of operations."""
    op.add_column("baselines", sa.Column("campaign", TEXT, nullable=True))
    op.create_table(
        "campaigns",
        sa.Column("number", SERIAL, nullable=False),
        *(sa.Column(name, TEXT, nullable=False) for name in ("name", "key", "mission", "mode")),
        *(sa.Column(name, sa.BigInteger(), nullable=True) for name in ("start", "stop")),
        sa.Column("versions", sa.JSON(), nullable=False),
        sa.Column("baseline", SERIAL, nullable=True),
        *(sa.Column(name, TEXT, nullable=False) for name in ("actor", "reason")),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("closed_at", sa.BigInteger(), nullable=True),
        *(sa.Column(name, TEXT, nullable=True) for name in ("closed_by", "closed_because")),
        sa.PrimaryKeyConstraint("number", name="pk_campaigns"),
        *(sa.UniqueConstraint(name, name=f"uq_campaigns_{name}") for name in ("name", "key")),
        sa.ForeignKeyConstraint(["baseline"], ["baselines.number"], name="fk_campaigns_baseline"),
    )
    op.create_table(
        "campaign_moments",
        *(sa.Column(name, SERIAL, nullable=False) for name in ("number", "campaign")),
        sa.Column("moment", sa.BigInteger(), nullable=False),
        *(sa.Column(name, TEXT, nullable=False) for name in ("actor", "reason")),
        sa.Column("known_from", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_campaign_moments"),
        sa.ForeignKeyConstraint(["campaign"], ["campaigns.number"], name="fk_campaign_moments_campaign"),
    )
    op.create_table(
        "campaign_notices",
        *(sa.Column(name, SERIAL, nullable=False) for name in ("number", "campaign")),
        *(sa.Column(name, TEXT, nullable=False) for name in ("product_id", "product_name")),
        sa.Column("files", sa.JSON(), nullable=False),
        sa.Column("delivery", TEXT, nullable=True),
        *(sa.Column(name, TEXT, nullable=False) for name in ("actor", "reason")),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("at", "known_from")),
        sa.Column("known_until", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("number", name="pk_campaign_notices"),
        sa.ForeignKeyConstraint(["campaign"], ["campaigns.number"], name="fk_campaign_notices_campaign"),
    )
    for table in ("campaign_moments", "campaign_notices"):
        op.create_index(f"ix_{table}_campaign", table, ["campaign"])
