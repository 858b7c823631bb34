"""Bounds for fits whose oracle proves none."""
