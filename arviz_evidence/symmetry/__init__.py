"""Modes that are copies of each other, and angles: found from the density, and merged."""
