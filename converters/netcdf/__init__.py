"""NetCDF files: certified against a declared layout, and compared."""
