"""Searches and penalties that take columns in groups, and targets together."""
