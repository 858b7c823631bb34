"""Saving and loading fitted models. docs/storage.md defines the format."""
