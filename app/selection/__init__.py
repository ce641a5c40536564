"""Time windows, products and policies. Pure: no database, files or clock."""
