"""The name under which summaries that 0.2.0 pickled look for their class."""

from ._estimator.summary import Summary

__all__ = ["Summary"]
