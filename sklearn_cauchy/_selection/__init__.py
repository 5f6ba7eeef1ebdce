"""Choosing among fits, and among rows, by the errors on rows that are left out."""
