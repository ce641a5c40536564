"""The record of what each job was given."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    """Add the answers, their sets of files, and the count of changes to them."""
    _add_file_sets()
    op.create_table(
        "job_answers",
        sa.Column("number", SERIAL, nullable=False),
        *(sa.Column(name, TEXT, nullable=False) for name in ("job", "mission", "processor", "mode")),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("start", "stop")),
        sa.Column("status", TEXT, nullable=False),
        *(sa.Column(name, TEXT, nullable=True) for name in ("version", "campaign", "trial")),
        sa.Column("at", sa.BigInteger(), nullable=False),
        sa.Column("as_of", sa.BigInteger(), nullable=True),
        sa.Column("file_set", SERIAL, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_job_answers"),
        sa.ForeignKeyConstraint(["file_set"], ["file_sets.number"], name="fk_job_answers_file_set"),
    )
    for columns in (["file_set"], ["start", "processor", "job", "number"], ["start", "processor", "number"]):
        op.create_index(f"ix_job_answers_{'_'.join(columns)}", "job_answers", columns)
    where = sa.text("campaign IS NOT NULL")
    op.create_index(
        "ix_job_answers_campaign", "job_answers", ["campaign"], sqlite_where=where, postgresql_where=where
    )
    op.create_table("job_record_changes", sa.Column("count", sa.BigInteger(), nullable=False))
    op.execute("INSERT INTO job_record_changes VALUES (0)")


def _add_file_sets() -> None:
    op.create_table(
        "given_files",
        sa.Column("number", SERIAL, nullable=False),
        *(sa.Column(name, TEXT, nullable=False) for name in ("product_id", "product", "name")),
        *(sa.Column(name, TEXT, nullable=True) for name in ("sha256", "url")),
        sa.PrimaryKeyConstraint("number", name="pk_given_files"),
    )
    op.create_index("ix_given_files_name", "given_files", ["name"])
    op.create_table(
        "file_sets",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("digest", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_file_sets"),
        sa.UniqueConstraint("digest", name="uq_file_sets_digest"),
    )
    op.create_table(
        "file_set_members",
        *(sa.Column(name, SERIAL, nullable=False) for name in ("file_set", "file")),
        sa.PrimaryKeyConstraint("file_set", "file", name="pk_file_set_members"),
        sa.ForeignKeyConstraint(["file_set"], ["file_sets.number"], name="fk_file_set_members_file_set"),
        sa.ForeignKeyConstraint(["file"], ["given_files.number"], name="fk_file_set_members_file"),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_file_set_members_file_file_set", "file_set_members", ["file", "file_set"])
