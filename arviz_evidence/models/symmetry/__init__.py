"""Label switching and sign changes, in a model of any library."""
