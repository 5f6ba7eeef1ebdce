"""The class of this library's warnings."""

__all__ = ["FitWarning"]


class FitWarning(UserWarning):
    """A result was computed, but it may not be the one that you want.

    Every warning of this library has this class, except for scikit-learn's own
    ``ConvergenceWarning`` and ``UndefinedMetricWarning``.

    See Also
    --------
    sklearn.exceptions.ConvergenceWarning : An iteration was stopped at ``max_iter``.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_cauchy import FitWarning, RobustOMP
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", FitWarning)
    ...     RobustOMP(5).fit([[0], [1], [2]], [0, 1, 2])
    Traceback (most recent call last):
    sklearn_cauchy.exceptions.FitWarning: n_nonzero_coefs=5 is more than ...
    """
