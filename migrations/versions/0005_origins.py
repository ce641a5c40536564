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
