"""Intervals for any question that is put to a fitted model."""
