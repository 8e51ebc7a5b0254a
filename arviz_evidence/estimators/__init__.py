"""Estimators of the log evidence: pure array functions, one algorithm a file."""
