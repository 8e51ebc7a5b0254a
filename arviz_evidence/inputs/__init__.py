"""Turn groups, models and arrays into a Sample."""
