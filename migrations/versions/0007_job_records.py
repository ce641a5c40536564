"""The record of what each job was given."""

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    """Add their tables."""
