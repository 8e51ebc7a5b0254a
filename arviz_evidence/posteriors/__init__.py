"""Read a fit with its Model, check that the two belong together, and make a Sample."""
