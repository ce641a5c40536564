"""Offer the stored files to other ground segments over AUXIP."""
