"""The record of deliveries, files and products. The only place with SQL."""
