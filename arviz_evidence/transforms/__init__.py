"""Take bounded, constrained and redundant columns to unconstrained coordinates."""
