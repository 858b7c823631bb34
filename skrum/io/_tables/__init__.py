"""Readers of wide and long tables of choices."""
