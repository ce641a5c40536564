"""The REST API: one router for each resource. No rule lives in a handler."""
