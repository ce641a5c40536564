"""Reports that operators ask of the catalog: coverage, the outlook, and the impact of a change."""
