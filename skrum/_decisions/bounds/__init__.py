"""What the data leave open about a slate."""
