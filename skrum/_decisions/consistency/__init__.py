"""Whether any RUM could have produced the data."""
