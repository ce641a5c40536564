"""Take deliveries in, from the inbox or an upload, and run each through the pipeline."""
