"""Docstring entries that several estimators share, each written once."""

from __future__ import annotations

import re
from collections.abc import Callable
from textwrap import indent
from typing import TypeVar

Documented = TypeVar("Documented")

ENTRIES = {
    "auto": """\
``"auto"`` leaves out the rows that are grossly wrong, in y or in both X and y. The others get
the Cauchy loss if their errors have heavy tails on both sides, and else least squares, which
keeps the total of a skewed target. See :doc:`/losses`.""",
    "losses": """\
loss : {"auto", "trimmed", "cauchy", "huber", "biweight", "squared_error"}, default="auto"
    %(auto)s
    ``"trimmed"`` leaves out the same rows, and always takes least squares.""",
    "tuning": """\
tuning : float, default=None
    The size of residual, in units of the scale, at which rows start to lose weight.
    ``None`` means 2.385 (Cauchy), 1.345 (Huber) or 4.685 (biweight), which lose 5% of
    efficiency under Gaussian noise. For complex data those are 1.802, 1.061 and 3.622.
    For ``"trimmed"`` it means 4. With a given ``tuning`` or a fixed ``scale``, ``loss="auto"``
    keeps to the Cauchy loss.""",
    "loss": """\
%(tuning)s
scale : {"mad", "centered_mad"} or float, default="mad"
    The typical size of a residual: their median absolute deviation about zero or about
    their median, estimated anew at each iteration, or a fixed number in the units of y.""",
    "constraints": """\
positive : bool, default=False
    Whether to keep the coefficients non-negative.
penalty_factor : array-like of shape (n_features,), default=None
    Multiplies ``lam``, column by column. 0 leaves a column unpenalised. Unlike glmnet's,
    the factors are not rescaled.""",
    "always_include": """\
always_include : array-like, default=None
    Columns that are known to belong in the support: indices, a mask or feature names.
    They count towards the number of non-zero coefficients.""",
    "grouping": """\
shared_support : bool, default=False
    Whether all the columns of y use the same features, each with coefficients and a noise
    level of its own. The number of non-zero coefficients then counts those features.
%(feature_groups)s
    The number of non-zero coefficients then counts groups, and a feature of
    ``always_include`` brings its group. See :doc:`/groups`.""",
    "feature_groups": """\
feature_groups : array-like or list of lists, default=None
    Features that are in or out as a whole, such as the levels of a factor: a label for
    each feature, or lists of indices or feature names, beside which the others stand alone.""",
    "complex_valued": """\
complex_valued : bool, default=False
    Whether X and y may be complex. ``coef_`` and ``intercept_`` then are. The loss and the
    penalty act on moduli, and ``scale_`` is the root mean square modulus of the noise.""",
    "weight_type": """\
weight_type : {"auto", "frequency", "precision"}, default="auto"
    Whether ``sample_weight`` says how often each row counts, or is 1 / variance from error
    bars, up to a factor. Under ``"precision"``, outliers and ``scale_`` are judged on
    ``residual * sqrt(sample_weight)``. ``"auto"`` takes precisions only if the residuals
    clearly say so, and ``weight_type_`` records the reading. See :doc:`/uncertainty`.""",
    "cv_rule": """\
cv_rule : {"best", "one_se"}, default="best"
    ``"one_se"`` takes the sparsest model whose held-out error is within a standard error of
    the least, as glmnet's ``lambda.1se`` does.""",
    "fit_intercept": """\
fit_intercept : bool, default=True
    Whether to fit an intercept, under the same loss as the coefficients.""",
    "warm_start": """\
warm_start : bool, default=False
    Whether ``fit`` starts from the coefficients of the last fit.""",
    "workers": """\
n_jobs : int, default=None
    Workers that share the targets of a 2-D y. ``None`` is one unless a joblib context
    says otherwise, and -1 is all cores. Results do not depend on it,
    beyond rounding on a large X.
verbose : int, default=0
    If positive, show a progress bar (needs tqdm).""",
    "fold_workers": """\
n_jobs : int, default=None
    Workers that share the folds. Results do not depend on it,
    beyond rounding on a large X.
verbose : int, default=0
    If positive, show a progress bar (needs tqdm).""",
    "attributes": """\
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients. For a 2-D y, every attribute has one entry a target.
support_ : ndarray of bool, of the shape of ``coef_``
    True where a coefficient is not zero. To select those columns in a pipeline, use
    ``SelectFromModel(model, importance_getter="support_", threshold=0.5)``.
intercept_ : float
    0 if ``fit_intercept=False``.
loss_ : str
    The loss that was used. Least squares is ``"trimmed"`` if the rows have been screened, and
    ``"squared_error"`` if there was no need.
n_iter_ : int
    Iterations run.
converged_ : bool
    Whether the stopping rule was met. If not, ``fit`` also warns.
scale_ : float
    The typical size of the final residuals, which outliers do not inflate. Not set under
    ``loss="squared_error"``, nor are ``weights_`` and ``outliers_``.
weights_ : ndarray of shape (n_samples,)
    Each row's final weight under the loss, from 0 to 1; 0 if its ``sample_weight`` is.
    float32 when there are several targets.
outliers_ : ndarray of bool of shape (n_samples,)
    True where the residual exceeds three times ``scale_``. With few rows a column,
    ``MRegressor`` and ``RobustRidge`` first allow for the row's own pull on the fit.
    Where ``loss="auto"`` or ``"trimmed"`` has screened the rows, those that were dropped.
n_features_in_ : int
    Number of columns seen in ``fit``.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X was a data frame with string names.
sklearn_cauchy_version_ : str
    The version of this library that made the fit.""",
    "scale_history": """\
scale_history_ : ndarray
    The scale of the residuals at each iteration. Set for a 1-D y only.""",
    "greedy_paper": """\
S. A. Razavi, E. Ollila and V. Koivunen, "Robust greedy algorithms for compressed
sensing".""",
    "myriad_paper": """\
Ramirez, Arce and Sadler, "Fast algorithms for reconstruction of sparse signals from
Cauchy random projections", EUSIPCO 2010.""",
    "thresholding_paper": """\
Mayo, Holmes and Achim, "Iterative Cauchy Thresholding: Regularisation with a heavy-tailed
prior", arXiv:2003.12507.""",
}


def with_shared_entries(**own: str) -> Callable[[Documented], Documented]:
    """Replace each line ``%(name)s`` of a docstring by the entry of that name."""

    def expand(text: str) -> str:
        return re.sub(
            r"^( *)%\((\w+)\)s$",
            lambda line: indent(expand((ENTRIES | own)[line[2]]), line[1]),
            text,
            flags=re.MULTILINE,
        )

    def fill(documented: Documented) -> Documented:
        if documented.__doc__:  # python -OO drops docstrings
            documented.__doc__ = expand(documented.__doc__)
        return documented

    return fill
