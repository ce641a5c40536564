"""Reprocessing campaigns: their own baselines, and the moment at which they see the catalog."""
