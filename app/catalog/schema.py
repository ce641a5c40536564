"""The migrations that this release has."""

from functools import cache

from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import Connection


def migrations(connection: Connection | None = None) -> Config:
    """Return the Alembic configuration that runs our migrations on this connection."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "auxstage.migrations:.")
    return config


@cache
def revisions() -> list[str]:
    """Return the schema revisions that this release knows, its own last."""
    return [script.revision for script in ScriptDirectory.from_config(migrations()).walk_revisions()][::-1]
