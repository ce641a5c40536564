"""The console's pages, a module for each. None changes anything: forms post to the REST API."""
