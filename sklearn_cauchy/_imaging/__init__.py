"""The parts of :mod:`sklearn_cauchy.image`."""
