"""Record what each job was given, and find the jobs that were given a product."""
