"""A NumPyro model and its fit, as a Sample."""
