"""Verify the store, back a deployment up and restore it, and rebuild a lost catalog."""
