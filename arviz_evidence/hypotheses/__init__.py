"""Bayes factors for restrictions of a fitted model."""
