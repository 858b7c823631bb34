"""General numerical tools, which know nothing of slates."""
