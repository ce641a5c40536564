"""The AUXIP server: the listing of stored files, and the OData queries that search it."""
