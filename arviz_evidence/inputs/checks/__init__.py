"""Checks that stored groups add up to a normalised prior times the whole likelihood."""
