"""A reference for many latent variables x, given a few hyperparameters theta."""
