"""The AUXIP listing, and the record of pulling from sources."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TEXT = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def _required(type_: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, type_, nullable=False) for name in names]


def _index(table: str, *columns: str, **options: Any) -> None:
    op.create_index(f"ix_{table}_{'_'.join(columns)}", table, list(columns), **options)


def upgrade() -> None:
    """Add the tables of the AUXIP listing and of pulling."""
    _listing()
    _pulling()


def _listing() -> None:
    op.create_table(
        "listing",
        *_required(SERIAL, "number", "file"),
        *_required(TEXT, "id", "product_id", "name", "md5", "sha256", "mission", "type", "file_class"),
        *_required(TEXT, "archive", "shape", "modes"),
        *_required(sa.BigInteger(), "size", "validity_start", "validity_stop", "generated_at"),
        *_required(sa.BigInteger(), "stored_at", "published_at"),
        sa.Column("gone_at", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("number", name="pk_listing"),
        sa.ForeignKeyConstraint(["file"], ["files.number"], name="fk_listing_file"),
    )
    _index("listing", "id")
    _index("listing", "file")
    is_live = sa.text("gone_at IS NULL")
    for columns in (
        ("published_at", "name"),
        ("type", "published_at"),
        ("type", "validity_stop"),
        ("name",),
        ("product_id",),
    ):
        _index("listing", *columns, sqlite_where=is_live, postgresql_where=is_live)
    op.create_table(
        "bookmarks",
        *_required(TEXT, "question"),
        *_required(sa.BigInteger(), "skip", "at"),
        *_required(SERIAL, "number", "entry"),
        sa.PrimaryKeyConstraint("number", name="pk_bookmarks"),
        sa.ForeignKeyConstraint(["entry"], ["listing.number"], name="fk_bookmarks_entry"),
    )
    _index("bookmarks", "question")


def _pulling() -> None:
    op.create_table(
        "sources",
        *_required(TEXT, "name", "question"),
        *_required(sa.BigInteger(), "since", "watermark", "next_at"),
        *_required(sa.Integer(), "failures"),
        sa.Column("succeeded_at", sa.BigInteger(), nullable=True),
        sa.Column("error", TEXT, nullable=True),
        sa.PrimaryKeyConstraint("name", name="pk_sources"),
    )
    op.create_table(
        "pulls",
        *_required(SERIAL, "number"),
        *_required(TEXT, "source", "key", "name", "reference", "shape", "modes", "state", "delivery"),
        *_required(sa.BigInteger(), "dated"),
        *_required(sa.Integer(), "attempts"),
        sa.Column("reason", TEXT, nullable=True),
        sa.Column("retry_at", sa.BigInteger(), nullable=True),
        sa.Column("joined", SERIAL, nullable=True),
        sa.PrimaryKeyConstraint("number", name="pk_pulls"),
        sa.ForeignKeyConstraint(["joined"], ["product_versions.number"], name="fk_pulls_joined"),
    )
    _index("pulls", "name")
    _index("pulls", "joined")
    _index("pulls", "source", "key", unique=True)
    _index("pulls", "state", "source")
