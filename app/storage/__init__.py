"""The store of deliveries' and products' bytes, on local disk or in an S3 bucket."""
