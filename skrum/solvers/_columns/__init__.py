"""Column generation and its master problems."""
