"""The catalog's schema history, run by Alembic."""
