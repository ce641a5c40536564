"""Decide which semi-static products are active, and compare a candidate with them."""
