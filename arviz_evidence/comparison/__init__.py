"""Put evidences side by side: between models, and between priors."""
