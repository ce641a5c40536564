"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    """Create the tables of the first schema."""
    op.create_table(
        "audit",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("action", TEXT, nullable=False),
        sa.Column("subject", TEXT, nullable=False),
        sa.Column("reason", TEXT, nullable=True),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_audit"),
    )
    op.create_table(
        "baselines",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("mission", TEXT, nullable=False),
        sa.Column("action", TEXT, nullable=False),
        sa.Column("change", sa.JSON(), nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("reason", TEXT, nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("effective_from", sa.BigInteger(), nullable=False),
        sa.Column("cancelled_at", sa.BigInteger(), nullable=True),
        sa.Column("replaces", SERIAL, nullable=True),
        sa.ForeignKeyConstraint(["replaces"], ["baselines.number"], name="fk_baselines_replaces"),
        sa.PrimaryKeyConstraint("number", name="pk_baselines"),
    )
    op.create_table(
        "deliveries",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("id", TEXT, nullable=False),
        sa.Column("filename", TEXT, nullable=False),
        sa.Column("origin", TEXT, nullable=False),
        sa.Column("sender", TEXT, nullable=False),
        sa.Column("instructions", sa.JSON(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("sha256", TEXT, nullable=True),
        sa.Column("state", TEXT, nullable=False),
        sa.Column("reason", TEXT, nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("duplicate_of", TEXT, nullable=True),
        sa.Column("received_at", sa.BigInteger(), nullable=False),
        sa.Column("converted_at", sa.BigInteger(), nullable=True),
        sa.Column("ended_at", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["duplicate_of"], ["deliveries.id"], name="fk_deliveries_duplicate_of"),
        sa.PrimaryKeyConstraint("number", name="pk_deliveries"),
        sa.UniqueConstraint("id", name="uq_deliveries_id"),
    )
    op.create_index("ix_deliveries_sha256", "deliveries", ["sha256"])
    op.create_index("ix_deliveries_state", "deliveries", ["state"])
    op.create_table(
        "files",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=True),
        sa.Column("sha256", TEXT, nullable=True),
        sa.Column("validity_start", sa.BigInteger(), nullable=False),
        sa.Column("validity_stop", sa.BigInteger(), nullable=False),
        sa.Column("url", TEXT, nullable=True),
        sa.Column("recipe", TEXT, nullable=True),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("stored_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_files"),
        sa.UniqueConstraint("recipe", name="uq_files_recipe"),
    )
    stored = sa.text("url IS NULL")
    op.create_index("ix_files_sha256", "files", ["sha256"], sqlite_where=stored, postgresql_where=stored)
    op.create_table(
        "held_steps",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("mission", TEXT, nullable=False),
        sa.Column("analysis", sa.BigInteger(), nullable=False),
        sa.Column("file_class", TEXT, nullable=False),
        sa.Column("type", TEXT, nullable=False),
        sa.Column("step", sa.Integer(), nullable=True),
        sa.Column("waits_for", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_held_steps"),
    )
    op.create_index("ix_held_steps_mission_analysis", "held_steps", ["mission", "analysis"])
    op.create_table("last_write", sa.Column("at", sa.BigInteger(), nullable=False))
    op.create_table(
        "product_versions",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("product_id", TEXT, nullable=False),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("mission", TEXT, nullable=False),
        sa.Column("type", TEXT, nullable=False),
        sa.Column("file_class", TEXT, nullable=False),
        sa.Column("validity_start", sa.BigInteger(), nullable=False),
        sa.Column("validity_stop", sa.BigInteger(), nullable=False),
        sa.Column("generated_at", sa.BigInteger(), nullable=False),
        sa.Column("kind", TEXT, nullable=False),
        sa.Column("known_from", sa.BigInteger(), nullable=False),
        sa.Column("known_until", sa.BigInteger(), nullable=True),
        sa.Column("ended_as", TEXT, nullable=True),
        sa.PrimaryKeyConstraint("number", name="pk_product_versions"),
    )
    op.create_index(
        "ix_product_versions_mission_type_generated_at",
        "product_versions",
        ["mission", "type", "generated_at"],
    )
    op.create_index(
        "ix_product_versions_mission_type_validity_stop_validity_start",
        "product_versions",
        ["mission", "type", "validity_stop", "validity_start"],
    )
    op.create_index(
        "ix_product_versions_mission_type_known_from", "product_versions", ["mission", "type", "known_from"]
    )
    ended = sa.text("known_until IS NOT NULL")
    op.create_index(
        "ix_product_versions_mission_type_known_until",
        "product_versions",
        ["mission", "type", "known_until"],
        sqlite_where=ended,
        postgresql_where=ended,
    )
    op.create_index("ix_product_versions_name", "product_versions", ["name"])
    op.create_index("ix_product_versions_product_id", "product_versions", ["product_id"])
    op.create_table(
        "tokens",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("role", TEXT, nullable=False),
        sa.Column("sha256", TEXT, nullable=False),
        sa.Column("created_at", sa.BigInteger(), nullable=False),
        sa.Column("revoked_at", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("name", name="pk_tokens"),
        sa.UniqueConstraint("sha256", name="uq_tokens_sha256"),
    )
    op.create_table(
        "uploads",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("filename", TEXT, nullable=False),
        sa.Column("sender", TEXT, nullable=False),
        sa.Column("instructions", sa.JSON(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("received", sa.BigInteger(), nullable=False),
        sa.Column("touched_at", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_uploads"),
    )
    op.create_table(
        "baseline_members",
        sa.Column("baseline", SERIAL, nullable=False),
        sa.Column("mode", TEXT, nullable=False),
        sa.Column("version", SERIAL, nullable=False),
        sa.ForeignKeyConstraint(["baseline"], ["baselines.number"], name="fk_baseline_members_baseline"),
        sa.ForeignKeyConstraint(["version"], ["product_versions.number"], name="fk_baseline_members_version"),
        sa.PrimaryKeyConstraint("baseline", "mode", "version", name="pk_baseline_members"),
    )
    op.create_index("ix_baseline_members_version", "baseline_members", ["version"])
    op.create_table(
        "baseline_modes",
        sa.Column("baseline", SERIAL, nullable=False),
        sa.Column("mode", TEXT, nullable=False),
        sa.Column("previous", SERIAL, nullable=True),
        sa.ForeignKeyConstraint(["baseline"], ["baselines.number"], name="fk_baseline_modes_baseline"),
        sa.ForeignKeyConstraint(["previous"], ["baselines.number"], name="fk_baseline_modes_previous"),
        sa.PrimaryKeyConstraint("baseline", "mode", name="pk_baseline_modes"),
    )
    op.create_table(
        "delivery_versions",
        sa.Column("delivery", SERIAL, nullable=False),
        sa.Column("version", SERIAL, nullable=False),
        sa.ForeignKeyConstraint(["delivery"], ["deliveries.number"], name="fk_delivery_versions_delivery"),
        sa.ForeignKeyConstraint(
            ["version"], ["product_versions.number"], name="fk_delivery_versions_version"
        ),
        sa.PrimaryKeyConstraint("delivery", "version", name="pk_delivery_versions"),
    )
    op.create_index("ix_delivery_versions_version", "delivery_versions", ["version"])
    op.create_table(
        "forecast_parts",
        sa.Column("delivery", SERIAL, nullable=False),
        sa.Column("file", SERIAL, nullable=False),
        sa.Column("mission", TEXT, nullable=False),
        sa.Column("type", TEXT, nullable=False),
        sa.Column("analysis", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["delivery"], ["deliveries.number"], name="fk_forecast_parts_delivery"),
        sa.ForeignKeyConstraint(["file"], ["files.number"], name="fk_forecast_parts_file"),
        sa.PrimaryKeyConstraint("delivery", "file", name="pk_forecast_parts"),
    )
    op.create_index("ix_forecast_parts_mission_analysis", "forecast_parts", ["mission", "analysis"])
    op.create_table(
        "version_files",
        sa.Column("version", SERIAL, nullable=False),
        sa.Column("file", SERIAL, nullable=False),
        sa.ForeignKeyConstraint(["file"], ["files.number"], name="fk_version_files_file"),
        sa.ForeignKeyConstraint(["version"], ["product_versions.number"], name="fk_version_files_version"),
        sa.PrimaryKeyConstraint("version", "file", name="pk_version_files"),
    )
    op.create_index("ix_version_files_file", "version_files", ["file"])
    op.execute("INSERT INTO last_write (at) VALUES (0)")
