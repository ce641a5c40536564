"""A month of operations on a fast clock. `python -m tests.month` runs it; the tests run a shortened week."""
