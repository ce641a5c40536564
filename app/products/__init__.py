"""Put products into the catalog, delivered or registered, and look at their files."""
