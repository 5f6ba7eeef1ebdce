"""Matching pursuits and hard thresholding to a given number of columns."""
