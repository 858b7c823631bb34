"""Time limits, threads and compilation."""
