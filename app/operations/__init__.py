"""What an operator asks of the catalog: the outlook, coverage and impact, and how the service reports."""
