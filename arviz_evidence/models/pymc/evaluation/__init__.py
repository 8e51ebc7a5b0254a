"""Evaluate PyTensor graphs at many points at once, with NumPy and no compilation."""
