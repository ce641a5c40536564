"""The REST door. No rule lives in a handler."""
