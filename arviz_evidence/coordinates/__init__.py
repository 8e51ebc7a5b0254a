"""Take draws to free coordinates: independent columns that range over the whole real line."""
