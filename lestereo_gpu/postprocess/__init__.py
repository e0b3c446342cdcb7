"""Consistency check, fill, weighted median and confidence."""
