"""A module for each page. None changes anything: forms post to the REST API."""
