"""Finds the wrong cells of a table, and fills them and the missing ones."""
