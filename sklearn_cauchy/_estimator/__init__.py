"""The one way into and out of an estimator: checks, attributes, warnings."""
