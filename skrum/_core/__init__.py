"""Slates, tables and numerical tools that every layer uses. Items are indices here."""
