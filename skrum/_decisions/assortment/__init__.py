"""The slate with the highest expected revenue."""
