"""Selects columns at a stated false discovery rate."""

from __future__ import annotations

from dataclasses import KW_ONLY, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from ._estimator import validation as check
from ._estimator.attributes import replace_fit
from ._estimator.diagnostics import batch_warnings
from ._estimator.driver import fit_problem
from ._estimator.parameters import with_parameters
from ._estimator.problem import prepare
from ._estimator.storage import Transformer
from ._selection.discoveries import discoveries, sample_posterior
from ._typing import Floats, Mask, Matrix
from ._warnings import warn
from .subset import pilot_spec

__all__ = ["RobustSelector"]


@with_parameters
class RobustSelector(SelectorMixin, Transformer):
    """Selects the columns that explain y, at a stated false discovery rate, despite outliers.

    Finds each column's posterior probability of having an effect, in a linear model with
    Student's t errors and gross outliers. How many columns matter, how large their effects are
    and how heavy the tails are is learnt from the data. The selection is the longest list of
    the most probable columns whose expected share of false ones is at most ``fdr``. X may be
    dense or sparse. See :doc:`/columns`.

    Parameters
    ----------
    fdr : float, default=0.1
        The false discovery rate, between 0 and 1. It can be set anew without another fit.
    max_iter : int, default=300
        The limit on sweeps of each of the four Markov chains. They stop sooner if they agree.
    random_state : int, RandomState or None, default=None
        Seeds the chains.
    n_jobs : int, default=None
        Workers that share the chains. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar (needs tqdm).

    Attributes
    ----------
    inclusion_probabilities_ : ndarray of shape (n_features,)
        Each column's posterior probability of having an effect. Columns that are nearly the
        same share theirs.
    fdr_ : float
        The expected share of false columns among those selected; 0 if there are none.
    rivals_ : ndarray of int of shape (n_features,)
        For each column of some probability, the most probable one that it stands in for. That
        is its own index if there is none.
    outliers_ : ndarray of bool of shape (n_samples,)
        True for the rows that are more likely than not to be gross, or to err by over three
        times the usual size.
    n_iter_ : int
        The sweeps of each chain.
    converged_ : bool
        Whether the chains agree. If not, ``fit`` also warns.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X was a data frame with string names.
    sklearn_cauchy_version_ : str
        The version of this library that made the fit.

    See Also
    --------
    RobustBestSubset : The one best subset, with its coefficients.
    sklearn_cauchy.plotting.InclusionDisplay : Draws the probabilities.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import RobustSelector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 500))
    >>> y = X[:, 3] - X[:, 7] + 0.5 * rng.standard_cauchy(100)
    >>> RobustSelector(random_state=0).fit(X, y).get_support(indices=True)
    array([3, 7])
    """

    _: KW_ONLY
    fdr: float = 0.1
    max_iter: int = 300
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    inclusion_probabilities_: Floats = field(init=False)

    _accepts = "sparse"

    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> RobustSelector:
        """Find the probabilities.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The table of features.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. Zero drops it.

        Returns
        -------
        self : object
            The fitted selector.
        """
        self._check_fdr()
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_workers(self.n_jobs, self.verbose)
        seed = check_random_state(self.random_state).randint(2**31)
        problem = prepare(self, spec := pilot_spec(), X, y, sample_weight)
        if len(problem.targets) > 1:
            raise ValueError(
                f"RobustSelector takes one target, got {len(problem.targets)}. Fit one "
                "selector to each."
            )
        pilot, statistics, _ = fit_problem(spec, problem)
        with np.errstate(all="ignore"):
            found = sample_posterior(
                problem.sample(),
                problem.targets[0],
                pilot["coef_"][0] != 0,
                pilot["weights_"][0],
                seed,
                self.max_iter,
                self.n_jobs,
                self.verbose,
            )
        statistics["converged"][:] = 1  # the pilot is only a start
        for message in filter(None, batch_warnings("RobustSelector", spec, statistics)):
            warn(message)
        if not found.converged:
            warn(
                ConvergenceWarning(
                    f"RobustSelector's chains disagree after max_iter={self.max_iter} sweeps, "
                    "so the probabilities are rough. Raise max_iter."
                )
            )
        attributes = {
            "inclusion_probabilities_": found.probabilities,
            "rivals_": found.rivals,
            "outliers_": found.outliers,
            "n_iter_": found.n_sweeps,
            "converged_": found.converged,
        }
        replace_fit(self, X, attributes)
        return self

    @property
    def fdr_(self) -> float:
        """The expected share of false columns among those selected."""
        chosen = self.inclusion_probabilities_[self._get_support_mask()]
        return float(1 - chosen.mean()) if len(chosen) else 0.0

    def _check_fdr(self) -> None:
        check.check_real("fdr", self.fdr, 0, 1, allow_low=False)
        if self.fdr == 1:
            raise ValueError("fdr must be between 0 and 1, and below 1.")

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self, "inclusion_probabilities_")
        self._check_fdr()
        return discoveries(self.inclusion_probabilities_, self.fdr)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags
