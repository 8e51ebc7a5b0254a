"""General helpers, which know nothing of evidence."""
