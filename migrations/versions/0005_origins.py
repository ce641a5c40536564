"""The origins of forecasts, and the withdrawal of deliveries."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    """Add the origins, and the table of withdrawn deliveries. Runs from before count as operational."""
    op.add_column("product_versions", sa.Column("origin", TEXT, nullable=True))
    for table in ("forecast_parts", "held_steps"):
        op.add_column(table, sa.Column("origin", TEXT, nullable=False, server_default=""))
    op.add_column("removals", sa.Column("delivery", SERIAL, nullable=True))
    op.create_table(
        "delivery_withdrawals",
        *(sa.Column(name, SERIAL, nullable=False) for name in ("number", "delivery", "named")),
        *(sa.Column(name, TEXT, nullable=False) for name in ("actor", "reason")),
        sa.Column("known_from", sa.BigInteger(), nullable=False),
        sa.Column("known_until", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("number", name="pk_delivery_withdrawals"),
        *(
            sa.ForeignKeyConstraint([name], ["deliveries.number"], name=f"fk_delivery_withdrawals_{name}")
            for name in ("delivery", "named")
        ),
    )
    op.create_index("ix_delivery_withdrawals_delivery", "delivery_withdrawals", ["delivery"])
    _add_for_selection()


def _add_for_selection() -> None:
    """Give held steps a history, and add the table of shortened forecast files."""
    op.add_column("held_steps", sa.Column("known_from", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("held_steps", sa.Column("known_until", sa.BigInteger(), nullable=True))
    is_held = sa.text("known_until IS NULL")
    op.create_index(
        "ix_held_steps_number", "held_steps", ["number"], sqlite_where=is_held, postgresql_where=is_held
    )
    op.create_table(
        "shortened_files",
        *(sa.Column(name, SERIAL, nullable=False) for name in ("file", "source")),
        sa.Column("known_from", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("file", "source", name="pk_shortened_files"),
        *(
            sa.ForeignKeyConstraint([name], ["files.number"], name=f"fk_shortened_files_{name}")
            for name in ("file", "source")
        ),
    )
    op.create_index("ix_shortened_files_source", "shortened_files", ["source"])
