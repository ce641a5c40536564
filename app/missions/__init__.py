"""Missions are data: a TOML pack for each, checked when it is loaded."""
