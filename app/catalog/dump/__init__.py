"""Read the whole catalog out and load it again, for the journal and for backups."""
