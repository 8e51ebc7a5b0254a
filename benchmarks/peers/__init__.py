"""Other evidence packages, each run in its own process on the same draws."""
