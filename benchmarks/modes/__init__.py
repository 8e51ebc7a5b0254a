"""Posteriors with several modes, and their evidence by grids or from the literature."""
