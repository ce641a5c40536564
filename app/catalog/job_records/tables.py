"""The tables of job records. A change here needs a migration.

They refer to no other table, so a record says what an answer listed, whatever becomes of the products.
"""

from sqlalchemy import BigInteger, Column, ForeignKey, Index, Table, text

from auxstage.catalog.tables import Instant, Serial, Text, metadata

_IN_CAMPAIGN = text("campaign IS NOT NULL")

# A file as an answer listed it. A run that grows has a row for each name under which it gave the file.
given_files = Table(
    "given_files",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("product_id", Text, nullable=False),
    Column("product", Text, nullable=False),
    Column("name", Text, nullable=False, index=True),
    Column("sha256", Text),
    Column("url", Text),
)

# All the files of an answer. Many answers have the same.
file_sets = Table(
    "file_sets",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    info={"page_length": 10_000},
)

file_set_members = Table(
    "file_set_members",
    metadata,
    Column("file_set", Serial, ForeignKey("file_sets.number"), primary_key=True),
    Column("file", Serial, ForeignKey("given_files.number"), primary_key=True),
    Index(None, "file", "file_set"),
    sqlite_with_rowid=False,
)

# A row never changes, and the numbers give the order in which the answers were sent.
job_answers = Table(
    "job_answers",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("job", Text, nullable=False),
    Column("mission", Text, nullable=False),
    Column("processor", Text, nullable=False),
    Column("mode", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("stop", Instant, nullable=False),
    Column("status", Text, nullable=False),
    Column("version", Text),
    Column("campaign", Text),
    # The names of a trial's candidates, as a JSON list.
    Column("trial", Text),
    Column("at", Instant, nullable=False),
    # Only for a replay: the moment that was asked for.
    Column("as_of", Instant),
    Column("file_set", Serial, ForeignKey("file_sets.number"), nullable=False, index=True),
    # These two find the latest answer for a granule: to one job, and to any.
    Index(None, "start", "processor", "job", "number"),
    Index(None, "start", "processor", "number"),
    Index(None, "campaign", sqlite_where=_IN_CAMPAIGN, postgresql_where=_IN_CAMPAIGN),
    info={"page_length": 10_000},
)

# One row: how often the tables above were changed. To update it is to take their write lock.
job_record_changes = Table("job_record_changes", metadata, Column("count", BigInteger, nullable=False))
