"""Chunks of a job, and the one pool of workers that runs them."""
