"""Sparse codes of signals and image patches in a fixed or a learnt dictionary."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import KW_ONLY
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    clone,
)
from sklearn.utils import get_tags

from ._core.lanes import fits_lanes
from ._core.result import Result, SparseRows, join
from ._design.design import Design
from ._design.sample import make_design, make_sample
from ._design.tiles import Tiles
from ._dictionary_learning import RobustDictionaryLearning
from ._estimator import validation as check
from ._estimator.attributes import check_magnitude, check_representable, replace_fit
from ._estimator.base import BaseRegressor
from ._estimator.codes import BaseCoder
from ._estimator.cross_validation import BaseCV
from ._estimator.diagnostics import non_convergence
from ._estimator.docs import with_shared_entries
from ._estimator.driver import solve
from ._estimator.grouping import refuse
from ._estimator.nested import SearchableDefault
from ._estimator.parameters import with_parameters
from ._estimator.spec import Spec
from ._exports import claim_exports
from ._imaging.patches import patch_shape
from ._imaging.signal_noise import SignalNoise, signal_noise
from ._objective import lam_grid
from ._objective.penalty import AUTOMATIC_LOG
from ._parallel.batch import (
    MAX_CHUNK_TARGETS,
    Plan,
    scan_seconds,
    staged_seconds,
    useful_jobs,
)
from ._parallel.pool import map_chunks, split_range
from ._selection.rows.order import is_in_order
from ._selection.rows.rows import Rows
from ._solvers.dictionary.encoder import Encoder
from ._solvers.dictionary.settings import EncoderSettings
from ._typing import Floats, Mask
from ._warnings import warn
from .thresholding import IterativeCauchyThresholding

__all__ = [
    "DCTSparseCoder",
    "DictionaryCoder",
    "RobustDictionaryLearning",
    "dct_dictionary",
]

Self = TypeVar("Self", bound="_Coder")
# From signals to their codes, and whether each has converged
Encode = Callable[[Floats], tuple[SparseRows, Mask]]
# Signals in one fit of another library's regressor: enough to repay its input checks.
FOREIGN_CHUNK = 256
# A shared threshold is so many times the noise, and at least a share of the contrast: under
# least squares, and under a robust loss.
NOISE_THRESHOLD, FLOOR, ROBUST_FLOOR = 3.0, 0.35, 0.15
# With more atoms than one for so many entries, a robust code would begin to fit the impulses.
ENTRIES_AN_ATOM = 6
# The floor falls so many times at most, while the codes have under this share of non-zeros.
N_LOWERINGS, SPARSE_SHARE = 8, 1 / 8

_documented = with_shared_entries(
    estimator="""\
estimator : regressor, default=None
    What finds the codes: any of this library's regressors, or another one with
    ``coef_``. A clone of it is fitted, without intercept. ``None`` means
    ``IterativeCauchyThresholding()``, and ``estimator__lam`` can be set all the same.
    Signals are too short to be screened one by one. So for thresholding, ``loss="auto"`` here
    means the Cauchy loss if ``fit`` finds impulses, and else least squares. For greedy pursuit
    it means the Cauchy loss.""",
    kind="""\
kind : {"cosine", "dct2"}, default="cosine"
    The m 1-D atoms, before they are scaled to unit norm. At sample i, atom k of
    ``"cosine"`` is ``cos(pi * i * k / m)``, less its mean if k > 0. That of ``"dct2"``
    is ``cos(pi * (i + 1/2) * k / m)``: an oversampled DCT-II, on which the results
    published for iterative Cauchy thresholding are reproduced.""",
    output="""\
sparse_output : bool, default=False
    Whether ``transform`` returns a SciPy CSR array.
n_jobs : int, default=None
    Workers that share the signals; ``None`` leaves it to the estimator's ``n_jobs``.
    Results do not depend on it.
verbose : int, default=0
    If positive, show a progress bar (needs tqdm).""",
    share_lam="""\
share_lam : bool, default=True
    Under :class:`IterativeCauchyThresholding` with ``lam="auto"``, whether ``fit`` chooses one
    ``lam`` for all signals from their noise and contrast, if it has 50 or more that are smooth,
    as patches and frames are. A robust code then has at most an atom for six entries. Otherwise
    each takes its own by an information criterion, which suits exactly sparse signals.""",
    fitted="""\
lam_ : float or None
    The shared ``lam``, or None if none was chosen.
loss_ : str or None
    The loss of the codes.
sigma_ : float or None
    The standard deviation of the noise, impulses aside, if ``fit`` has needed it.
components_ : ndarray of shape (n_atoms, n_features)
    The dictionary, one atom a row.
n_features_in_ : int
    Length of the signals.
feature_names_in_ : ndarray of shape (n_features,)
    The column names, if X was a data frame with string names.
sklearn_cauchy_version_ : str
    The version of this library that made the fit.""",
)


@_documented
def dct_dictionary(
    patch_size: int | tuple[int, ...] = 8,
    n_atoms: int | tuple[int, ...] | None = None,
    *,
    kind: str = "cosine",
) -> Floats:
    """The overcomplete discrete cosine dictionary for patches.

    Each atom is the product of a 1-D atom for each axis.

    Parameters
    ----------
    patch_size : int or tuple of int, default=8
        Side of a square patch, or the shape of a patch in any number of dimensions.
    n_atoms : int or tuple of int, default=None
        Number of atoms, which is shared among the axes in proportion, or the number along each.
        ``None`` means 144 for a side, and for a shape half as many again as it has along each
        axis.
    %(kind)s

    Returns
    -------
    dictionary : ndarray of shape (n_atoms, n_pixels)
        One atom a row, each of unit norm.

    See Also
    --------
    DCTSparseCoder : Codes patches in this dictionary.
    sklearn_cauchy.plotting.DictionaryDisplay : Draws the atoms.

    References
    ----------
    %(thresholding_paper)s

    Examples
    --------
    >>> from sklearn_cauchy import dct_dictionary
    >>> dct_dictionary().shape
    (144, 64)
    >>> dct_dictionary((8, 4)).shape
    (72, 32)
    """
    shape = patch_shape(patch_size)
    counts = _atoms_by_axis(
        shape, 144 if n_atoms is None and np.ndim(patch_size) == 0 else n_atoms
    )
    check.check_memory(
        8 * math.prod(counts) * math.prod(shape), "Use a smaller dictionary."
    )
    return reduce(np.kron, map(partial(_cosine_atoms, kind=kind), shape, counts))


def _atoms_by_axis(shape: tuple[int, ...], n_atoms: Any) -> list[int]:
    if n_atoms is None:
        return [3 * length // 2 for length in shape]
    for count in (
        n_atoms if (by_axis := isinstance(n_atoms, tuple | list)) else [n_atoms]
    ):
        check.check_integer("n_atoms", count, 1)
    if by_axis:
        if len(n_atoms) != len(shape):
            raise ValueError(
                f"n_atoms={n_atoms} needs a number for each axis of {shape}."
            )
        return list(n_atoms)
    ratio = (n_atoms / math.prod(shape)) ** (1 / len(shape))
    counts = [round(ratio * length) for length in shape]
    if math.prod(counts) != n_atoms:
        raise ValueError(
            f"n_atoms must be a perfect square for square patches, and else share out evenly "
            f"among the axes of {shape}, got {n_atoms}. A tuple gives the number along each."
        )
    return counts


def _cosine_atoms(length: int, n_atoms: int, kind: str) -> Floats:
    check.check_option("kind", kind, ["cosine", "dct2"])
    if length == 1 and n_atoms > 1:
        raise ValueError(
            "Signals of length 1 have a single cosine atom: use n_atoms=1."
        )
    check.check_memory(8 * n_atoms * length, "Use a smaller dictionary.")
    positions = np.arange(length) + (0.5 if kind == "dct2" else 0)
    atoms = np.cos(np.outer(np.arange(n_atoms), positions) * (np.pi / n_atoms))
    if kind == "cosine":
        atoms[1:] -= atoms[1:].mean(axis=1, keepdims=True)
    return atoms / np.linalg.norm(atoms, axis=1, keepdims=True)


class _Coder(SearchableDefault, BaseCoder):
    estimator: Any
    n_jobs: int | None
    verbose: int
    share_lam: bool
    lam_: float | None
    loss_: str | None

    # A coder that an earlier release fitted keeps to the general solver, and so to its codes.
    _uses_engine = False
    _nested_name = "estimator"
    _nested_default = IterativeCauchyThresholding

    def fit(self: Self, X: ArrayLike, y: None = None) -> Self:
        """Set up the dictionary, and learn the noise if the estimator leaves that open.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Signals or flattened patches. NaN is a missing entry.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted coder.
        """
        self._regressor()
        signals = check.check_no_infinity(check.as_matrix(X, self))
        dictionary = self._dictionary(signals.shape[1])
        replace_fit(
            self,
            X,
            {"components_": dictionary, "_uses_engine": True}
            | self._learn(signals, dictionary),
        )
        return self

    def _dictionary(self, n_features: int) -> Floats:
        raise NotImplementedError

    def _shape(self, n_features: int) -> tuple[int, ...]:
        """Of a signal. A square number of entries is taken for a square patch."""
        side = math.isqrt(n_features)
        return (side, side) if side**2 == n_features else (n_features,)

    def _learn(self, signals: Floats, dictionary: Floats) -> dict[str, Any]:
        """What the estimator has left open, and the signals can settle."""
        check.check_flag("share_lam", self.share_lam)
        found: dict[str, Any] = {"lam_": None, "loss_": None, "sigma_": None}
        regressor, noise = self._regressor(), None
        chooses_lam = self.share_lam and _chooses_lam(regressor)
        if chooses_lam or _chooses_loss(self._nested()):
            noise = signal_noise(signals, dictionary, self._shape(signals.shape[1]))
        if noise and noise.has_impulses and _chooses_loss(self._nested()):
            regressor.set_params(loss="cauchy")
        if noise and noise.is_smooth and chooses_lam:
            found["lam_"] = _shared_lam(regressor, dictionary.T, noise)
        return found | {
            "loss_": getattr(regressor, "loss", None),
            "sigma_": noise and noise.sigma,
        }

    def _shares_lam(self) -> bool:
        return self.lam_ is not None and self.share_lam and _chooses_lam(self._nested())

    def _coding_regressor(self) -> Any:
        regressor = self._regressor()
        if self._shares_lam():
            regressor.set_params(lam=self.lam_)
        if self.loss_ == "cauchy" and _chooses_loss(self._nested()):
            regressor.set_params(loss="cauchy")
        return regressor

    def _regressor(self) -> Any:
        check.check_flag("sparse_output", self.sparse_output)
        check.check_workers(self.n_jobs, self.verbose)
        regressor = self._nested()
        if not (hasattr(regressor, "fit") and hasattr(regressor, "get_params")):
            raise TypeError(f"estimator must be a regressor, got {regressor!r}.")
        regressor = clone(regressor)
        if "fit_intercept" in regressor.get_params(deep=False):
            regressor.set_params(fit_intercept=False)
        if isinstance(regressor, BaseRegressor) and _has_open_loss(regressor):
            regressor.set_params(loss=regressor._coding_loss)
        return regressor

    def _codes(self, signals: Floats) -> Generator[SparseRows, None, None]:
        regressor, atoms = self._coding_regressor(), self.components_.T
        n_jobs, verbose = self.n_jobs, self.verbose
        is_ours = _has_plan(regressor)
        if is_ours:
            encode, plan = _encoder(
                regressor, atoms, signals, self._uses_engine, self._shares_lam()
            )
            parts = plan.chunks(len(signals))
            n_jobs = useful_jobs(
                len(signals) * plan.seconds, n_jobs or regressor.n_jobs
            )
            verbose = verbose or regressor.verbose
        else:
            check.check_no_infinity(signals)  # now, and not after many slow fits
            atoms = atoms.astype(signals.dtype)
            whole = partial(_fit_foreign, regressor, atoms)
            encode = partial(_around_holes, regressor, atoms, whole)
            parts = split_range(len(signals), FOREIGN_CHUNK)
        converged = np.empty(len(signals), bool)
        with map_chunks(
            encode,
            (signals[part] for part in parts),
            len(parts),
            n_jobs=n_jobs,
            verbose=verbose,
            label="Coding",
        ) as answers:
            for part, (codes, part_converged) in zip(parts, answers, strict=True):
                converged[part] = part_converged
                yield codes
        name = type(regressor).__name__
        if is_ours and (
            warning := non_convergence(name, regressor.max_iter, converged)
        ):
            warn(warning)


def _chooses_lam(regressor: Any) -> bool:
    """Whether it is the sparse Cauchy fit that walks a path for each signal."""
    return (
        isinstance(regressor, IterativeCauchyThresholding)
        and regressor.lam == regressor.gamma == regressor.solver == "auto"
        and regressor.prune
    )


def _has_open_loss(regressor: Any) -> bool:
    return getattr(regressor, "loss", None) == "auto"


def _chooses_loss(regressor: Any) -> bool:
    """Whether it takes least squares unless the signals have impulses."""
    is_open = _has_plan(regressor) and _has_open_loss(regressor)
    return is_open and regressor._coding_loss == "squared_error"


def _shared_lam(regressor: Any, atoms: Floats, noise: SignalNoise) -> float | None:
    """The threshold follows the noise. A floor keeps the codes of clean signals sparse, and is
    lowered for as long as they stay so."""
    is_robust, sample = regressor.loss != "squared_error", noise.sample[::4]
    least = NOISE_THRESHOLD * noise.sigma
    threshold = max(least, (ROBUST_FLOOR if is_robust else FLOOR) * noise.contrast)
    if not lam_grid.is_representable(threshold):
        return None
    for _ in range(N_LOWERINGS):
        if (lower := max(threshold / 3, least)) == threshold:
            break
        trial = clone(regressor).set_params(lam=lower**2 / AUTOMATIC_LOG)
        codes = _encoder(trial, atoms, sample, True, True)[0](sample)[0]
        if len(codes.values) > SPARSE_SHARE * sample.size:
            break
        threshold = lower
    return float(threshold**2 / AUTOMATIC_LOG)


def _encoder(
    regressor: Any,
    atoms: Floats,
    signals: Floats,
    uses_engine: bool,
    has_shared_lam: bool,
) -> tuple[Encode, Plan]:
    plan = _plan(regressor, atoms, signals)
    encode = partial(_around_holes, regressor, atoms, partial(_run_plan, plan))
    is_capped = has_shared_lam and regressor.loss != "squared_error"
    cap = len(atoms) // ENTRIES_AN_ATOM if is_capped else None
    engine = _Engine.of(regressor, plan, cap) if uses_engine else None
    return (partial(engine.encode, encode), engine.plan) if engine else (encode, plan)


def _plan(regressor: Any, atoms: Floats, signals: Floats) -> Plan:
    precision = check.precision_of(signals, atoms)
    sample = make_sample(atoms, None, None, centred=False, precision=precision)
    spec = regressor._spec()
    if spec.options.shared_support:
        raise refuse("A coder, which codes each row by itself,", "shared_support=True")
    if spec.coding_plan:
        spec = spec._replace(plan=spec.coding_plan, select=None)
    if spec.plan and not spec.screen and not (spec.select and is_in_order(sample)):
        # As a large batch, so that a code does not depend on its company
        return spec.plan(spec.options.fit, sample, MAX_CHUNK_TARGETS)
    design = make_design(sample, "columns")
    return Plan(_OneByOne, design, spec, staged_seconds(atoms))


class _OneByOne(NamedTuple):
    """The solver for signals that each need a screen or a selection."""

    design: Design
    spec: Spec

    def run(self, signals: Floats, start: None) -> Result:
        spec, sample = self.spec, self.design.sample
        each = (
            Rows(sample, y[None], spec.options.fit, None, spec.screen) for y in signals
        )
        return join([solve(spec, rows) for rows in each])


class _Engine(NamedTuple):
    """Codes signals under a robust loss, or with holes, in the batch engine."""

    tiles: Tiles
    settings: EncoderSettings
    plan: Plan

    @classmethod
    def of(cls, regressor: Any, plan: Plan, cap: int | None) -> _Engine | None:
        spec, design = regressor._spec(), plan.design
        if spec.encoder is None or spec.screen or spec.options.scale != "mad":
            return None
        if not fits_lanes(design.sample) or 3 * (spec.encoder.size or 0) > min(
            design.n, 3 * design.p
        ):
            return None
        if spec.encoder.fit.loss != "squared_error":
            plan = plan._replace(seconds=scan_seconds(design, 2))
        settings = spec.encoder
        if cap:  # an error under the threshold is no impulse, however flat its patch is
            settings = settings._replace(size=cap, floor=settings.threshold / 2)
        return cls(Tiles.of(design.matrix(), np.float32, True), settings, plan)

    def encode(self, general: Encode, signals: Floats) -> tuple[SparseRows, Mask]:
        """Least squares on whole signals is faster with the general solver's Gram matrix."""
        is_whole, is_robust = (
            check.has_finite_sum(signals),
            self.settings.fit.loss != "squared_error",
        )
        if is_whole and not is_robust:
            return general(signals)
        check.check_no_infinity(signals[:1] if is_whole else signals)
        rows = np.flatnonzero(is_robust or np.isnan(signals).any(axis=1))
        some = signals if is_robust else signals[rows]
        members, coefs, are_done = Encoder(self.tiles, self.settings).run(some)
        used = coefs != 0
        values = coefs[used] * np.asarray(self.plan.design.inverse_norm)[members[used]]
        check_magnitude(values, check.float_type(signals))
        codes = SparseRows(values, members[used], np.r_[0, used.sum(axis=1).cumsum()])
        converged = np.ones(len(signals), bool)
        if are_done.all() and len(some) == len(signals):
            return codes, converged
        places = np.full(len(signals), -1)
        places[slice(None) if is_robust else rows] = np.where(
            are_done, np.arange(len(some)), -1
        )
        others = np.flatnonzero(places < 0)
        rest, converged[others] = general(signals[others])
        places[others] = len(some) + np.arange(len(others))
        return codes.above(rest).take(places), converged


def _has_plan(regressor: Any) -> bool:
    return isinstance(regressor, BaseRegressor) and not isinstance(regressor, BaseCV)


def _around_holes(
    regressor: Any,
    atoms: Floats,
    encode_whole: Encode,
    signals: Floats,
) -> tuple[SparseRows, Mask]:
    """Signals that lack the same entries are coded together, on the atoms' other entries."""
    # Each worker checks its own values, or one thread's pass would hold them all up.
    if check.has_finite_sum(signals):
        return encode_whole(signals)
    known = ~np.isnan(check.check_no_infinity(signals))
    patterns, labels = np.unique(known, axis=0, return_inverse=True)
    codes, converged = (
        np.zeros((len(signals), atoms.shape[1])),
        np.ones(len(signals), bool),
    )
    for label, pattern in enumerate(patterns):
        rows = np.flatnonzero(labels.ravel() == label)
        some = signals[np.ix_(rows, pattern)]
        if pattern.all():
            found = encode_whole(some)
        elif not pattern.any():
            continue
        elif _has_plan(regressor):
            found = _run_plan(_plan(regressor, atoms[pattern], some), some)
        else:
            found = _fit_foreign(regressor, atoms[pattern], some)
        codes[rows], converged[rows] = found[0].dense(atoms.shape[1]), found[1]
    return SparseRows.from_dense(codes), converged


def _run_plan(plan: Plan, signals: Floats) -> tuple[SparseRows, Mask]:
    result = plan.run(signals)
    check_representable(result, check.float_type(signals))
    return result.coefs, result.statistics["converged"] != 0


def _fit_foreign(
    regressor: Any, atoms: Floats, signals: Floats
) -> tuple[SparseRows, Mask]:
    """Such a regressor gives its own warnings, so all its fits count as converged."""
    together = len(signals) > 1 and get_tags(regressor).target_tags.multi_output
    coefs = []
    for y in [signals.T] if together else signals:
        fitted = clone(regressor).fit(atoms, y)
        if not hasattr(fitted, "coef_"):
            raise TypeError(f"estimator must be linear, but {fitted!r} has no coef_.")
        coefs.append(np.reshape(fitted.coef_, (-1, atoms.shape[1])))
    return SparseRows.from_dense(np.vstack(coefs)), np.ones(len(signals), bool)


@_documented
@with_parameters
class DictionaryCoder(_Coder):
    """Codes signals in a given dictionary, with any linear regressor.

    Parameters
    ----------
    dictionary : array-like of shape (n_atoms, n_features)
        One atom a row.
    %(estimator)s
    %(share_lam)s
    %(output)s

    Attributes
    ----------
    %(fitted)s

    See Also
    --------
    RobustDictionaryLearning : Learns the dictionary.
    DCTSparseCoder : The same with a built-in cosine dictionary.
    reconstruct_image : Codes and rebuilds a whole image.

    Examples
    --------
    >>> from sklearn_cauchy import DictionaryCoder, RobustOMP
    >>> dictionary = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]]
    >>> coder = DictionaryCoder(dictionary, RobustOMP(1, loss="squared_error"))
    >>> coder.fit_transform([[2, 2, 0], [0, 0, 3]])
    array([[0., 0., 0., 2.],
           [0., 0., 3., 0.]])
    """

    dictionary: ArrayLike
    estimator: Any = None
    _: KW_ONLY
    share_lam: bool = True
    sparse_output: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    def _dictionary(self, n_features: int) -> Floats:
        dictionary = check.check_reals(self.dictionary, "dictionary")
        if (
            dictionary.ndim != 2
            or dictionary.shape[1] != n_features
            or not dictionary.size
        ):
            raise ValueError(
                f"X has {n_features} features, so the dictionary must have the shape "
                f"(n_atoms, {n_features}), got {dictionary.shape}."
            )
        return dictionary.copy()


@_documented
@with_parameters
class DCTSparseCoder(_Coder):
    """Codes image patches or 1-D signals in an overcomplete cosine dictionary.

    Parameters
    ----------
    %(estimator)s
    patch_size : int or tuple of int, default=None
        Side of square patches, or the shape of a patch in any number of dimensions: ``(256,)``
        for frames of sound. With ``None``, a square number of columns means square patches,
        and any other number means 1-D signals.
    n_atoms : int or tuple of int, default=None
        Size of the dictionary, or the number of 1-D atoms along each axis. ``None`` means half
        as many again as samples along each: 144 atoms for 8 x 8 patches.
    %(kind)s
    %(share_lam)s
    %(output)s

    Attributes
    ----------
    %(fitted)s

    See Also
    --------
    DictionaryCoder : The same with a dictionary of your own.
    reconstruct_image : Codes and rebuilds a whole image.
    denoise_image : The better choice for removing noise.

    References
    ----------
    %(thresholding_paper)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_cauchy import DCTSparseCoder, dct_dictionary
    >>> patch = 3 * dct_dictionary()[0] - dct_dictionary()[14]
    >>> codes = DCTSparseCoder().fit_transform([patch])
    >>> np.flatnonzero(codes), codes[codes != 0].round(6)
    (array([ 0, 14]), array([ 3., -1.]))
    """

    estimator: Any = None
    _: KW_ONLY
    patch_size: int | tuple[int, ...] | None = None
    n_atoms: int | tuple[int, ...] | None = None
    kind: str = "cosine"
    share_lam: bool = True
    sparse_output: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    def _shape(self, n_features: int) -> tuple[int, ...]:
        if self.patch_size is None:
            return super()._shape(n_features)
        shape = patch_shape(self.patch_size)
        if math.prod(shape) != n_features:
            raise ValueError(
                f"patch_size={self.patch_size} needs {math.prod(shape)} columns, but X has "
                f"{n_features}."
            )
        return shape

    def _dictionary(self, n_features: int) -> Floats:
        return dct_dictionary(self._shape(n_features), self.n_atoms, kind=self.kind)


claim_exports(globals())
