"""What is needed of any prior: its constant, its mass in a region, and draws from it."""
