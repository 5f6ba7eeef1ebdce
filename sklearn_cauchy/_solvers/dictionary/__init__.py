"""Dictionaries learnt from signals with gross and missing entries."""
