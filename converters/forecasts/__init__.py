"""What converters know of a forecast beside its fields: its mission's terms, and its origin."""
