"""A NumPyro model as a `Model`. Importing any of these modules imports JAX."""
