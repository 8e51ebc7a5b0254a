"""Read the chains that other programs save."""
