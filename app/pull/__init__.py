"""Fetch files from other services, and hand them to ingestion as deliveries."""
