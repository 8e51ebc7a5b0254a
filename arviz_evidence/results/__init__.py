"""The Dataset that users get: building it, reading it and tabulating it."""
