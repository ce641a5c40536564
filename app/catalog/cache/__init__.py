"""What one process keeps of the catalog in memory, so that selection is fast."""
