"""What all parts of a running service share: its settings, catalog, store and mission packs."""

from auxstage.deployment.declared_types import load_types

__all__ = ["load_types"]
