"""The record of deliveries, files and products. No other package has SQL."""
