"""The schema. A change here needs a migration."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    Dialect,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    Table,
    TypeDecorator,
    text,
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


class Instant(TypeDecorator[datetime]):
    """A column type for times: microseconds since 1970, which every database compares exactly."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> int | None:
        """Convert a time to microseconds, on its way to the database."""
        return None if value is None else (value - _EPOCH) // _MICROSECOND

    def process_result_value(self, value: int | None, dialect: Dialect) -> datetime | None:
        """Convert microseconds from the database to a UTC time."""
        return None if value is None else _EPOCH + value * _MICROSECOND


class _PostgresText(TypeDecorator[str]):
    """Text that sorts by code point, as in Python and SQLite. A NUL is replaced: PostgreSQL has none."""

    impl = String(collation="C")
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "\ufffd")


Text = String().with_variant(_PostgresText(), "postgresql")

# SQLite numbers rows by itself only in a column of type INTEGER, which has 64 bits there.
Serial = BigInteger().with_variant(Integer, "sqlite")

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def _partial_index(condition: str, *columns: str, name: str | None = None) -> Index:
    return Index(name, *columns, sqlite_where=text(condition), postgresql_where=text(condition))


deliveries = Table(
    "deliveries",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("filename", Text, nullable=False, index=True),
    Column("origin", Text, nullable=False),
    Column("sender", Text, nullable=False),
    Column("instructions", JSON, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("sha256", Text, index=True),
    Column("state", Text, nullable=False, index=True),
    Column("reason", Text),
    Column("warnings", JSON, nullable=False),
    Column("duplicate_of", Text, ForeignKey("deliveries.id")),
    Column("received_at", Instant, nullable=False),
    Column("converted_at", Instant),
    Column("ended_at", Instant),
    # 1 for a step of a current forecast, which goes ahead of all else.
    Column("is_urgent", Integer, nullable=False, server_default="0"),
    # When it came into the inbox, in nanoseconds by the inbox's own clock.
    Column("inbox_time", BigInteger),
    # The id of the delivery whose bytes it delivers anew.
    Column("retry_of", Text, index=True),
)

files = Table(
    "files",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("name", Text, nullable=False),
    Column("size", BigInteger),
    Column("sha256", Text),
    Column("validity_start", Instant, nullable=False),
    Column("validity_stop", Instant, nullable=False),
    # Only a registered file has one. It has no recipe, and may lack a size and a checksum.
    Column("url", Text),
    # Names what the file holds, so that it is made once. If made twice, the creation dates differ.
    Column("recipe", Text, unique=True),
    Column("details", JSON, nullable=False),
    Column("stored_at", Instant, nullable=False),
    # Since when it may be needed no more. Retention looks only at such files, however many others there are.
    Column("idle_since", Instant),
    # From then on its bytes count as gone. They have been deleted once idle_since is cleared too.
    Column("purged_at", Instant),
    _partial_index("url IS NULL", "sha256"),
    # The second condition keeps PostgreSQL from reading all of it for a checksum, on old statistics.
    _partial_index("url IS NULL AND name <> ''", "name"),
    _partial_index("url IS NOT NULL AND sha256 IS NOT NULL", "sha256", name="ix_files_registered_sha256"),
    _partial_index("idle_since IS NOT NULL", "idle_since"),
)

# A row is never deleted, and changes once: when it ends. It answers for known_from <= as_of < known_until.
product_versions = Table(
    "product_versions",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("product_id", Text, nullable=False, index=True),
    Column("name", Text, nullable=False, index=True),
    Column("mission", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("file_class", Text, nullable=False),
    Column("validity_start", Instant, nullable=False),
    Column("validity_stop", Instant, nullable=False),
    Column("generated_at", Instant, nullable=False),
    Column("kind", Text, nullable=False),
    Column("known_from", Instant, nullable=False),
    Column("known_until", Instant),
    Column("ended_as", Text),
    # 1 unless it is registered, so that retention need not look through a whole archive.
    Column("is_stored", Integer, nullable=False, server_default="0"),
    # Only a forecast has one, and only since release 0.2.0.
    Column("origin", Text),
    Index(None, "mission", "type", "validity_stop", "validity_start"),
    Index(None, "mission", "type", "generated_at"),
    # These two tell what has changed since a moment.
    Index(None, "mission", "type", "known_from"),
    _partial_index("known_until IS NOT NULL", "mission", "type", "known_until"),
    _partial_index("known_until IS NULL", "mission", "type", "file_class", "is_stored"),
)

# Who withdrew or expired a version, and why. One that is withdrawn may expire later.
removals = Table(
    "removals",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("version", Serial, ForeignKey("product_versions.number"), nullable=False, index=True),
    Column("how", Text, nullable=False, index=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    # The newest version of any product then, which gives it a place in the order of changes.
    Column("after_version", Serial, nullable=False, index=True),
    # Set if it went because this delivery was withdrawn. Its version then ends as superseded.
    Column("delivery", Serial),
)

# A row changes once: when the delivery is reinstated. `named` is the delivery itself, or its original.
delivery_withdrawals = Table(
    "delivery_withdrawals",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("delivery", Serial, ForeignKey("deliveries.number"), nullable=False, index=True),
    Column("named", Serial, ForeignKey("deliveries.number"), nullable=False),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("known_from", Instant, nullable=False),
    Column("known_until", Instant),
)

# Deliveries whose own bytes have served their purpose, until those are deleted.
spent_deliveries = Table(
    "spent_deliveries",
    metadata,
    Column("delivery", Serial, ForeignKey("deliveries.number"), primary_key=True),
    Column("since", Instant, nullable=False),
)

version_files = Table(
    "version_files",
    metadata,
    Column("version", Serial, ForeignKey("product_versions.number"), primary_key=True),
    Column("file", Serial, ForeignKey("files.number"), primary_key=True, index=True),
)

delivery_versions = Table(
    "delivery_versions",
    metadata,
    Column("delivery", Serial, ForeignKey("deliveries.number"), primary_key=True),
    Column("version", Serial, ForeignKey("product_versions.number"), primary_key=True, index=True),
)

# What each delivery brought to a forecast run: a file for each step and type.
forecast_parts = Table(
    "forecast_parts",
    metadata,
    Column("delivery", Serial, ForeignKey("deliveries.number"), primary_key=True),
    Column("file", Serial, ForeignKey("files.number"), primary_key=True, index=True),
    Column("mission", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("analysis", Instant, nullable=False),
    # Empty for the operational run.
    Column("origin", Text, nullable=False, server_default=""),
    Index(None, "mission", "analysis"),
)

# A row is never deleted, so that an explanation replays. It answers for known_from <= as_of < known_until.
held_steps = Table(
    "held_steps",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("mission", Text, nullable=False),
    Column("analysis", Instant, nullable=False),
    Column("file_class", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("step", Integer),
    Column("waits_for", Text, nullable=False),
    Column("origin", Text, nullable=False, server_default=""),
    Column("known_from", Instant, nullable=False, server_default="0"),
    Column("known_until", Instant),
    Index(None, "mission", "analysis"),
    _partial_index("known_until IS NULL", "number"),
)

# The copies of offline forecast files without their last steps, which a younger run has too.
shortened_files = Table(
    "shortened_files",
    metadata,
    Column("file", ForeignKey("files.number"), primary_key=True),
    Column("source", ForeignKey("files.number"), primary_key=True, index=True),
    Column("known_from", Instant, nullable=False),
)

# A row changes once at most: if it is cancelled before it takes effect.
baselines = Table(
    "baselines",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("mission", Text, nullable=False),
    Column("action", Text, nullable=False),
    # By mode, the versions that it adds and removes, so that a scheduled one can be made anew.
    Column("change", JSON, nullable=False),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
    Column("effective_from", Instant, nullable=False),
    Column("cancelled_at", Instant),
    Column("replaces", Serial, ForeignKey("baselines.number")),
    # The name of the campaign whose baseline it is. Those of operations have none.
    Column("campaign", Text),
)

baseline_modes = Table(
    "baseline_modes",
    metadata,
    Column("baseline", Serial, ForeignKey("baselines.number"), primary_key=True),
    Column("mode", Text, primary_key=True),
    # Where a rollback leads.
    Column("previous", Serial, ForeignKey("baselines.number")),
)

# Versions, not products, so that a correction never goes live by itself.
baseline_members = Table(
    "baseline_members",
    metadata,
    Column("baseline", Serial, ForeignKey("baselines.number"), primary_key=True),
    Column("mode", Text, primary_key=True),
    Column("version", Serial, ForeignKey("product_versions.number"), primary_key=True, index=True),
)

# A row changes once: when the campaign is closed. `key` is its name in the form in which names are compared.
campaigns = Table(
    "campaigns",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("key", Text, nullable=False, unique=True),
    Column("mission", Text, nullable=False),
    Column("mode", Text, nullable=False),
    Column("start", Instant),
    Column("stop", Instant),
    Column("versions", JSON, nullable=False),
    Column("baseline", Serial, ForeignKey("baselines.number")),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
    Column("closed_at", Instant),
    Column("closed_by", Text),
    Column("closed_because", Text),
)

# The moment of a frozen campaign. A row holds from known_from until the campaign's next one.
campaign_moments = Table(
    "campaign_moments",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("campaign", Serial, ForeignKey("campaigns.number"), nullable=False, index=True),
    Column("moment", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("known_from", Instant, nullable=False),
)

# The withdrawals that touch a campaign. A row changes once: when its files are reinstated.
campaign_notices = Table(
    "campaign_notices",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("campaign", Serial, ForeignKey("campaigns.number"), nullable=False, index=True),
    Column("product_id", Text, nullable=False),
    Column("product_name", Text, nullable=False),
    Column("files", JSON, nullable=False),
    Column("delivery", Text),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("at", Instant, nullable=False),
    Column("known_from", Instant, nullable=False),
    Column("known_until", Instant),
)

tokens = Table(
    "tokens",
    metadata,
    Column("name", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("sha256", Text, nullable=False, unique=True),
    Column("created_at", Instant, nullable=False),
    Column("revoked_at", Instant),
    # The types and missions that it may deliver and register, unless it may bring any. It never changes.
    Column("scope", JSON(none_as_null=True)),
    Column("expires_at", Instant),
    # Written with `Catalog.write_unversioned`, so the journal takes it only along with another write.
    Column("last_used_at", Instant),
)

# Changes that wait for a second operator, and what became of them. A row changes once: when it is decided.
approvals = Table(
    "approvals",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("action", Text, nullable=False),
    Column("request", JSON, nullable=False),
    Column("preview", JSON, nullable=False),
    Column("asked_by", Text, nullable=False),
    Column("asked_at", Instant, nullable=False),
    Column("state", Text, nullable=False),
    Column("decided_by", Text),
    Column("decided_at", Instant),
    Column("decision_reason", Text),
)

audit = Table(
    "audit",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("reason", Text),
    Column("details", JSON, nullable=False),
)

# All the files of an audit entry whose details have only the first of them.
audit_files = Table(
    "audit_files",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("entry", Serial, ForeignKey("audit.number"), nullable=False, unique=True),
    Column("files", JSON, nullable=False),
    info={"page_length": 10},
)

# Resumable uploads that are not complete. `received` bytes are durable.
uploads = Table(
    "uploads",
    metadata,
    Column("id", Text, primary_key=True),
    Column("filename", Text, nullable=False),
    Column("sender", Text, nullable=False),
    Column("instructions", JSON, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("received", BigInteger, nullable=False),
    Column("touched_at", Instant, nullable=False),
    # Only in a bucket: the request that may append, and the keys of what has come so far.
    Column("holder", Text),
    Column("pieces", JSON),
    # The header Upload-Metadata, as the client sent it.
    Column("metadata", Text),
)

# As with products, a row changes once: when the declaration is taken back.
lost_runs = Table(
    "lost_runs",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("mission", Text, nullable=False),
    Column("analysis", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("known_from", Instant, nullable=False),
    Column("known_until", Instant),
)

# How far each webhook has come through the audit trail. `state` is the sender's own.
webhook_cursors = Table(
    "webhook_cursors",
    metadata,
    Column("target", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
    Column("state", JSON, nullable=False),
)

# The mission packs that were in force from a moment on. `files` has the text of each by its name.
pack_sets = Table(
    "pack_sets",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("files", JSON, nullable=False),
    Column("known_from", Instant, nullable=False),
)

# Small facts of the deployment itself, which have no history.
notes = Table(
    "notes",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", JSON, nullable=False),
)

# What is held for a time: the sign that a process is alive, the lead in periodic tasks, or a used sign-in.
leases = Table(
    "leases",
    metadata,
    Column("name", Text, primary_key=True),
    Column("holder", Text, nullable=False),
    Column("until", Instant, nullable=False),
)

# What AUXIP offers: an entry for each file, in order of publication. One that comes back gets a new row.
listing = Table(
    "listing",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False, index=True),
    Column("file", Serial, ForeignKey("files.number"), nullable=False, index=True),
    # Empty for a step of a forecast, which may pass from one product to another.
    Column("product_id", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("md5", Text, nullable=False),
    Column("sha256", Text, nullable=False),
    Column("mission", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("file_class", Text, nullable=False),
    Column("validity_start", Instant, nullable=False),
    Column("validity_stop", Instant, nullable=False),
    Column("generated_at", Instant, nullable=False),
    Column("archive", Text, nullable=False),
    Column("shape", Text, nullable=False),
    Column("modes", Text, nullable=False),
    Column("stored_at", Instant, nullable=False),
    Column("published_at", Instant, nullable=False),
    Column("gone_at", Instant),
    _partial_index("gone_at IS NULL", "published_at", "name"),
    _partial_index("gone_at IS NULL", "type", "published_at"),
    _partial_index("gone_at IS NULL", "type", "validity_stop"),
    _partial_index("gone_at IS NULL", "name"),
    _partial_index("gone_at IS NULL", "product_id"),
)

# The entry at which a client's page ended, so that the next one starts there even if earlier entries go.
bookmarks = Table(
    "bookmarks",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("question", Text, nullable=False, index=True),
    Column("skip", BigInteger, nullable=False),
    Column("entry", Serial, ForeignKey("listing.number"), nullable=False),
    Column("at", Instant, nullable=False),
)

# How far each configured source has been read, and how it fares.
sources = Table(
    "sources",
    metadata,
    Column("name", Text, primary_key=True),
    # A digest of what is asked of it, for which the watermark holds.
    Column("question", Text, nullable=False),
    Column("since", Instant, nullable=False),
    Column("watermark", Instant, nullable=False),
    Column("next_at", Instant, nullable=False),
    Column("succeeded_at", Instant),
    Column("failures", Integer, nullable=False),
    Column("error", Text),
)

# What each source has offered, and what came of it.
pulls = Table(
    "pulls",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("source", Text, nullable=False),
    Column("key", Text, nullable=False),
    Column("name", Text, nullable=False, index=True),
    Column("reference", Text, nullable=False),
    Column("dated", Instant, nullable=False),
    Column("shape", Text, nullable=False),
    Column("modes", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("delivery", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("reason", Text),
    Column("retry_at", Instant),
    # The product of one step that its delivery made, once the step has joined its run.
    Column("joined", Serial, ForeignKey("product_versions.number"), index=True),
    Index(None, "source", "key", unique=True),
    Index(None, "state", "source"),
)

# The withdrawals, pins and lost runs that travel between sites. A row that changes moves to the end.
decisions = Table(
    "decisions",
    metadata,
    Column("number", Serial, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("subject_key", Text, nullable=False, index=True),
    Column("subject", JSON, nullable=False),
    # Each of these two is an actor, a reason and a source. `undone` is empty while the decision stands.
    Column("made", JSON, nullable=False),
    Column("undone", JSON, nullable=False),
    Column("state", Text, nullable=False),
    Column("noted_at", Instant, nullable=False),
    Index(None, "state", "kind"),
)

# One row: the time of the last write, so that a clock that is set back cannot rewrite the past.
last_write = Table("last_write", metadata, Column("at", Instant, nullable=False))
