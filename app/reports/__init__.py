"""Reports that operators ask of the catalog: coverage, outlook and impact."""
