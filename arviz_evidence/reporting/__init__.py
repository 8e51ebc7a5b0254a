"""A paragraph for a paper."""
