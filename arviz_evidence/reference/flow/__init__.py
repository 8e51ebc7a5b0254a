"""A normalising flow, a layer to a file, and its fitting. Points are columns: (d, n)."""
