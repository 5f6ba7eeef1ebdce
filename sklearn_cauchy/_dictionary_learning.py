"""The estimator that learns a dictionary; public in ``coding``."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from copy import deepcopy
from dataclasses import KW_ONLY, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ._core.result import SparseRows
from ._estimator import validation as check
from ._estimator.attributes import check_magnitude, replace_fit
from ._estimator.codes import BaseCoder
from ._estimator.parameters import with_parameters
from ._objective.loss import LOSSES
from ._objective.outliers import FLAGGED
from ._objective.tau_scale import tau_scale
from ._parallel.blas_threads import one_blas_thread
from ._parallel.pool import count_workers, map_chunks, split_range, with_progress
from ._solvers.dictionary.coder import (
    HIDDEN_SHARE,
    Coder,
    Codes,
    hidden_errors,
    in_units,
    joined,
)
from ._solvers.dictionary.learner import Learner, Settings
from ._solvers.dictionary.start import start_learner
from ._typing import Floats, Mask
from ._warnings import warn

# The unit and the first atoms come from this many signals, or from one for each atom.
START_SIGNALS = 1000
# A chunk of signals has about so many entries.
CHUNK_ENTRIES = 2**16
# A batch is shared among workers from so many multiplications on, a few milliseconds' work.
SHARED_WORK = 1e7
# A signal is flagged whole from so many times the scale at which it has half its weight.
GROSS_SIGNAL = 2
# The score hides further folds of the entries until it has judged so many.
SCORED_ENTRIES = 20_000


@with_parameters
class RobustDictionaryLearning(BaseCoder):
    """Learns a dictionary from signals with gross entries, gross rows and missing entries.

    Each signal is approximated by a few atoms. It can stand in for scikit-learn's
    :class:`~sklearn.decomposition.MiniBatchDictionaryLearning`. NaN is a missing entry.

    Parameters
    ----------
    n_components : int, default=None
        The number of atoms. None means as many as ``dict_init`` has, or else as X has columns.
    n_nonzero_coefs : int, default=None
        The number of atoms in a signal. None chooses the one that best predicts entries that
        are hidden. Too large a number costs atoms.
    loss : {"cauchy", "huber", "biweight", "squared_error"}, default="cauchy"
        The loss on the entries' residuals. Under the robust ones, a signal whose residuals
        are all unusually large loses its weight too.
    tuning : float, default=None
        The size of residual, in units of the signal's scale, at which robustness sets in.
        None means 2.385 (Cauchy), 1.345 (Huber) or 4.685 (biweight).
    dict_init : array-like of shape (n_components, n_features), default=None
        The first atoms. None draws them from the signals.
    batch_size : int, default=256
        The number of signals in one step.
    max_iter : int, default=1000
        The most passes over X in ``fit``. A large X needs less than one.
    tol : float, default=1e-3
        ``fit`` stops once no more atoms are replaced, and they have turned by less than this
        over about a hundred uses each: the mean of one less the cosine.
    sparse_output : bool, default=False
        Whether ``transform`` returns a SciPy CSR array.
    random_state : int, RandomState or None, default=None
        Draws the first atoms and the order of the signals.
    n_jobs : int, default=None
        Workers that share the signals. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar (needs tqdm).

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The atoms, one a row, each of unit norm.
    n_components_ : int
        Their number.
    n_nonzero_coefs_ : int
        The most atoms in a code.
    scale_ : float
        The typical size of a residual, in the median signal.
    outliers_ : ndarray of bool, of shape (n_samples, n_features)
        For the signals of the last ``fit`` or ``partial_fit``: the entries that lie over three
        scales from their approximation, and all those of a gross signal. False where missing.
    n_iter_ : int
        The passes over X that ``fit`` began, and one more for each ``partial_fit``.
    n_steps_ : int
        The number of batches so far.
    n_features_in_ : int
        Length of the signals.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X was a data frame with string names.
    sklearn_cauchy_version_ : str
        The version of this library that made the fit.

    See Also
    --------
    DictionaryCoder : Codes signals in a given dictionary, with any regressor.
    reconstruct_image : Codes and rebuilds a whole image.
    sklearn_cauchy.plotting.DictionaryDisplay : Draws the atoms.

    Notes
    -----
    A batch is coded by orthogonal least squares with a weight for each entry. Each atom then
    takes a weighted K-SVD step, held back by the earlier batches. Now and then, atoms that
    would hardly be missed are replaced: by half of one that does the work of two, or by what
    the worst codes leave in common.

    References
    ----------
    .. [1] M. Aharon, M. Elad and A. Bruckstein, "K-SVD: an algorithm for designing
       overcomplete dictionaries for sparse representation", IEEE Transactions on Signal
       Processing, 2006.
    .. [2] J. Mairal, F. Bach, J. Ponce and G. Sapiro, "Online learning for matrix factorization
       and sparse coding", Journal of Machine Learning Research, 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import make_sparse_coded_signal
    >>> from sklearn_cauchy import RobustDictionaryLearning
    >>> clean, atoms, _ = make_sparse_coded_signal(
    ...     1000, n_components=30, n_features=24, n_nonzero_coefs=2, random_state=0
    ... )
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(clean, 0.01)
    >>> X[rng.random(X.shape) < 0.05] = 5
    >>> X[rng.random(X.shape) < 0.1] = np.nan
    >>> model = RobustDictionaryLearning(30, random_state=0).fit(X)
    >>> model.n_nonzero_coefs_, bool(model.outliers_[X == 5].all())
    (2, True)
    >>> bool(np.abs(atoms @ model.components_.T).max(axis=1).min() > 0.99)
    True
    >>> mended = model.inverse_transform(model.transform(X))
    >>> bool(np.median(np.abs(mended - clean)) < 0.005)
    True

    On a stream, each part is seen once:

    >>> model = RobustDictionaryLearning(30, random_state=0)
    >>> for part in np.split(X, 4):
    ...     model = model.partial_fit(part)
    >>> model.components_.shape
    (30, 24)
    """

    n_components: int | None = None
    _: KW_ONLY
    n_nonzero_coefs: int | None = None
    loss: str = "cauchy"
    tuning: float | None = None
    dict_init: ArrayLike | None = None
    batch_size: int = 256
    max_iter: int = 1000
    tol: float = 1e-3
    sparse_output: bool = False
    random_state: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    n_components_: int = field(init=False)
    n_nonzero_coefs_: int = field(init=False)
    scale_: float = field(init=False)
    n_iter_: int = field(init=False)
    n_steps_: int = field(init=False)
    # The fields of a Learner, and the loss and tuning that it learnt under
    _stream: dict[str, Any] = field(init=False)
    _loss: tuple[str, float | None] = field(init=False)

    def fit(self, X: ArrayLike, y: None = None) -> RobustDictionaryLearning:
        """Learn the atoms.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Signals or flattened patches. NaN is a missing entry.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        settings, signals = self._settings(), check.as_matrix(X, self)
        learner = self._start(check.check_no_infinity(signals), is_whole=True)
        settings = settings._replace(n_signals=len(signals))
        n_batches = math.ceil(len(signals) / self.batch_size)
        batches = _shuffled(len(signals), n_batches, self.max_iter, learner.seed)
        if self.verbose:
            batches = with_progress(batches, None, "Learning", "batch")
        n_steps = 0
        with one_blas_thread():
            for rows in batches:
                self._step(learner, settings, signals[rows])
                n_steps += 1
                if learner.has_settled(self.tol):
                    break
        self._store(X, signals, learner, math.ceil(n_steps / n_batches), n_steps)
        if not learner.has_settled(self.tol):
            warn(
                ConvergenceWarning(
                    f"RobustDictionaryLearning did not converge in max_iter={self.max_iter} "
                    "passes. Raise max_iter or tol."
                )
            )
        return self

    def partial_fit(self, X: ArrayLike, y: None = None) -> RobustDictionaryLearning:
        """Make one pass over more signals, in their order. The memory does not grow.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Signals or flattened patches. NaN is a missing entry.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated estimator.
        """
        settings, is_first = self._settings(), not hasattr(self, "components_")
        signals = check.as_matrix(X, self) if is_first else check.as_new_matrix(X, self)
        check.check_no_infinity(signals)
        if is_first:
            learner, n_iter, n_steps = self._start(signals, is_whole=False), 0, 0
        elif self.n_components in (None, self.n_components_):
            learner = deepcopy(self._learner()[0])
            n_iter, n_steps = self.n_iter_, self.n_steps_
        else:
            raise ValueError(
                f"n_components has changed from {self.n_components_} to "
                f"{self.n_components}, so partial_fit cannot go on. Use fit."
            )
        batches = split_range(len(signals), self.batch_size)
        with one_blas_thread():
            for rows in batches:
                self._step(learner, settings, signals[rows])
        self._store(
            X if is_first else None,
            signals,
            learner,
            n_iter + 1,
            n_steps + len(batches),
        )
        return self

    def score(self, X: ArrayLike, y: None = None) -> float:
        """How well entries that are hidden are predicted from the rest of their signal.

        Unlike the error of a reconstruction, this does not favour more atoms or larger codes,
        and outliers do not decide it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Signals or flattened patches. NaN is a missing entry.
        y : None
            Ignored.

        Returns
        -------
        score : float
            One less the ratio of the errors' robust size to the entries' own. It is 1 for
            exact predictions, and 0 for predictions of zero.
        """
        check_is_fitted(self)
        signals = check.check_no_infinity(check.as_new_matrix(X, self))
        learner = self._learner()[0]
        atoms, unit = learner.atoms, learner.unit
        n_folds = math.ceil(min(SCORED_ENTRIES / signals.size, 1) / HIDDEN_SHARE)
        rng, pairs = np.random.default_rng(0), []
        with one_blas_thread():
            code = partial(self._spread, self._coder(learner, self._loss))
            for rows in _chunks(signals):
                some = in_units(signals[rows], unit)
                holdout_keys = rng.random(some.shape)
                pairs += [
                    hidden_errors(code, atoms, some, holdout_keys, f)
                    for f in range(n_folds)
                ]
        values, errors = map(np.concatenate, zip(*pairs, strict=True))
        if not len(values):
            raise ValueError("X has no known entry to score.")
        # Zeros that are predicted as such would make any dictionary look exact.
        counted = values != 0 if values.any() else np.ones(len(values), bool)
        values, errors = values[counted], errors[counted]
        left, whole = (tau_scale(e, np.ones(len(e)), values) for e in (errors, values))
        return 1 - left / whole if whole > 0 else float(left == 0)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_stream" in state:
            state["_stream"] = vars(Learner(**state["_stream"]).without_signals())
        return state

    def _learner(self) -> tuple[Learner, Floats]:
        """On ``components_``, which a user may have pruned, ordered or scaled; and the factors
        that take its codes to theirs."""
        learner, atoms = (
            Learner(**self._stream),
            check.check_reals(self.components_, "components_"),
        )
        if np.array_equal(learner.atoms.astype(atoms.dtype), atoms):
            return learner, np.ones(len(atoms))
        if atoms.ndim != 2 or atoms.shape[1] != self.n_features_in_ or not len(atoms):
            raise ValueError(
                f"components_ must have rows of {self.n_features_in_} entries, got the shape "
                f"{atoms.shape}."
            )
        norms = np.hypot.reduce(atoms, axis=1, dtype=float)
        factors = 1 / np.where(norms > 0, norms, np.inf)
        return learner.with_atoms(atoms * factors[:, None]), factors

    def _settings(self) -> Settings:
        check.check_integer("n_components", self.n_components, 1, also=[None])
        check.check_integer("n_nonzero_coefs", self.n_nonzero_coefs, 1, also=[None])
        check.check_option("loss", self.loss, LOSSES)
        check.check_real("tuning", self.tuning, 1e-6, 1e6, also=[None])
        check.check_integer("batch_size", self.batch_size, 1)
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_real("tol", self.tol)
        check.check_flag("sparse_output", self.sparse_output)
        check.check_workers(self.n_jobs, self.verbose)
        return Settings(self.loss, self.tuning, self.n_nonzero_coefs)

    def _start(self, signals: Floats, is_whole: bool) -> Learner:
        """``is_whole`` says that no other signals will come."""
        n_features, given = signals.shape[1], None
        n_atoms = self.n_components or n_features
        if self.dict_init is not None:
            given = check.check_reals(self.dict_init, "dict_init")
            n_atoms = self.n_components or len(np.atleast_1d(given))
            if given.shape != (n_atoms, n_features) or not n_atoms:
                raise ValueError(
                    f"dict_init must have the shape ({n_atoms}, {n_features}), got "
                    f"{given.shape}."
                )
        check.check_memory(
            24 * n_atoms * (n_atoms + 3 * n_features), "Use fewer atoms."
        )
        blank = np.flatnonzero(np.isnan(np.fmax.reduce(signals, axis=0)))
        if len(blank) == n_features or (is_whole and len(blank)):
            raise ValueError(
                f"X is all NaN in {len(blank)} column(s), of which the first is {blank[0]}. "
                "No atom can be learnt there: drop them."
            )
        if (self.n_nonzero_coefs or 1) > min(n_atoms, n_features):
            warn(
                f"n_nonzero_coefs={self.n_nonzero_coefs} is more than {n_atoms} atoms and "
                f"{n_features} features allow; using {min(n_atoms, n_features)}."
            )
        seed = int(check_random_state(self.random_state).randint(2**31))
        count = min(max(START_SIGNALS, n_atoms), len(signals))
        rows = np.random.default_rng(seed).choice(len(signals), count, replace=False)
        with one_blas_thread():
            return start_learner(signals[rows], n_atoms, given, seed)

    def _step(self, learner: Learner, settings: Settings, signals: Floats) -> None:
        work = learner.atoms.size * learner.size
        learner.step(
            settings, in_units(signals, learner.unit), partial(self._spread, work=work)
        )

    def _spread(
        self, code: Callable[[Floats], Codes], signals: Floats, work: float = math.inf
    ) -> Codes:
        """``work`` is the number of multiplications for a signal."""
        if (
            work * len(signals) < SHARED_WORK
            or (n_workers := count_workers(self.n_jobs)) == 1
        ):
            return code(signals)
        parts = np.array_split(signals, min(n_workers, len(signals)))
        with map_chunks(code, parts, len(parts), n_jobs=self.n_jobs) as codes:
            return joined(codes)

    @staticmethod
    def _coder(
        learner: Learner, loss: tuple[str, float | None]
    ) -> Callable[[Floats], Codes]:
        return Coder(*loss, learner.size, learner.scale).on(learner.atoms)

    def _in_chunks(
        self, work: Callable[[Floats], Any], signals: Floats, label: str
    ) -> Generator[Any, None, None]:
        parts = _chunks(signals)
        with map_chunks(
            work,
            (signals[part] for part in parts),
            len(parts),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label=label,
        ) as answers:
            yield from answers

    def _codes(self, signals: Floats) -> Generator[SparseRows, None, None]:
        learner, factors = self._learner()
        with one_blas_thread():
            code = self._coder(learner, self._loss)
        work = partial(_sparse_codes, code, learner.unit, factors)
        return self._in_chunks(work, signals, "Coding")

    def _store(
        self, X: Any, signals: Floats, learner: Learner, n_iter: int, n_steps: int
    ) -> None:
        """X gives the names of the features, unless it is None."""
        loss, scale, limit = (self.loss, self.tuning), learner.scale, learner.limit
        with one_blas_thread():
            code = self._coder(learner, loss)
        outliers = np.empty(signals.shape, bool)
        flags = self._in_chunks(
            partial(_outliers, code, learner.unit, scale, limit), signals, "Flagging"
        )
        for rows, flagged in zip(_chunks(signals), flags, strict=True):
            outliers[rows] = flagged
        attributes = {
            "components_": learner.atoms.astype(signals.dtype),
            "n_components_": len(learner.atoms),
            "n_nonzero_coefs_": learner.size,
            "scale_": scale * learner.unit,
            "outliers_": outliers,
            "n_iter_": n_iter,
            "n_steps_": n_steps,
            "_stream": vars(learner),
            "_loss": loss,
        }
        if X is None:
            self.__dict__.update(attributes)
        else:
            replace_fit(self, X, attributes)


def _shuffled(
    n_signals: int, n_batches: int, n_passes: int, seed: int
) -> Iterator[Any]:
    rng = np.random.default_rng(seed)
    for _ in range(n_passes):
        yield from np.array_split(rng.permutation(n_signals), n_batches)


def _chunks(signals: Floats) -> list[slice]:
    return split_range(len(signals), CHUNK_ENTRIES // signals.shape[1] + 1)


def _sparse_codes(
    code: Callable[[Floats], Codes], unit: float, factors: Floats, signals: Floats
) -> SparseRows:
    codes = code(in_units(check.check_no_infinity(signals), unit)).sparse(unit)
    codes.values[:] *= factors[codes.columns]
    check_magnitude(codes.values, check.float_type(signals))
    return codes


def _outliers(
    code: Callable[[Floats], Codes],
    unit: float,
    scale: float,
    limit: float,
    signals: Floats,
) -> Mask:
    codes = code(in_units(signals, unit))
    own = codes.scales[:, None]
    is_far = abs(codes.residuals) > FLAGGED * np.maximum(own, scale)
    return (is_far | (own > GROSS_SIGNAL * limit)) & ~np.isnan(signals)
