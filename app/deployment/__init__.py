"""What all parts of a running service share: its settings, catalog, store and mission packs."""
