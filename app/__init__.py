"""Converts, catalogs and selects auxiliary data for satellite processors."""
