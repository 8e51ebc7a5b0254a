"""Find the constants by which a model's prior differs from a normalised one."""
