"""Set the evidences of several models side by side."""
