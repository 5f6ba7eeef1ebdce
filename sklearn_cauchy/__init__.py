"""Sparse recovery for heavy-tailed noise, measurements and coefficients."""
