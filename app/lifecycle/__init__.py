"""The end of a product: withdrawal, expiry, and the deletion of its bytes."""
