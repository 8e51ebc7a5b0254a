"""Recognise a prior from its stored log density at the draws, to integrate it and draw from it."""
