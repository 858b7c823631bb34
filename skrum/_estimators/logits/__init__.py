"""The two estimators that take attributes and context."""
