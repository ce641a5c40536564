"""The impact of changes to the catalog: which sensing periods get other files, and with what status."""
