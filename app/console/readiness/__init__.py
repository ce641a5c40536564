"""What the pages say of the processors: ready, degraded or blocked, and the answer behind each."""
