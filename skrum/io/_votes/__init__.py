"""Readers of rankings and ballots."""
