"""Checks on data and parameters, with errors that name the cause."""

from __future__ import annotations

import cmath
import math
import os
import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.utils import assert_all_finite, check_array, check_scalar
from sklearn.utils.validation import validate_data

from .._design.products import is_operator
from .._design.sample import Sample, largest_support
from .._typing import Floats, Matrix
from .._warnings import warn
from .frames import as_frame, as_numpy, holds_complex

# A longer grid is a slip, and would run for hours.
LONGEST_GRID = 100_000


def check_matrix(X: Matrix, owner: Any, **kinds: bool) -> Matrix:
    """as_matrix, with finite values."""
    return check_finite(as_matrix(X, owner, **kinds), owner)


def check_new_matrix(X: Matrix, fitted: Any, **kinds: bool) -> Matrix:
    """as_new_matrix, with finite values."""
    return check_finite(as_new_matrix(X, fitted, **kinds), fitted)


def check_finite(A: Matrix, owner: Any, name: str = "X") -> Matrix:
    """A itself, unless it holds NaN or infinity. An operator's products are checked later."""
    if is_complex(A) and not is_operator(A):
        if not issparse(A) and has_finite_sum(A):
            return A
        check_finite(A.real, owner, name)
        check_finite(A.imag, owner, name)
        return A
    if is_operator(A) or (not issparse(A) and has_finite_sum(A)):
        return A
    if (
        name == "X"
        and hasattr(owner, "predict")
        and np.isnan(A.data if issparse(A) else A).any()
    ):
        raise ValueError(
            f"Input X contains NaN, which {type(owner).__name__} does not take. Put "
            "sklearn_cauchy.RobustImputer before it in a pipeline: it fills missing cells, and "
            "wrong ones too."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        owner_name = None if owner is None else type(owner).__name__
        assert_all_finite(A, estimator_name=owner_name, input_name=name)
    return A


def check_no_infinity(X: Floats) -> Floats:
    """For a dense X in which NaN is a missing entry. Takes no memory."""
    if (
        np.fmax.reduce(X, axis=None) == np.inf
        or np.fmin.reduce(X, axis=None) == -np.inf
    ):
        raise ValueError(
            "Input X contains infinity. Use NaN for an entry that is missing."
        )
    return X


def as_matrix(
    X: Matrix,
    owner: Any,
    *,
    sparse: bool = False,
    operator: bool = False,
    complex_ok: bool = False,
) -> Matrix:
    """A float32 or float64 matrix; the user's own whenever it is one."""
    if not is_operator(X):
        return _as_floats(
            X, owner, "X", ["csc", "csr"] if sparse else False, True, complex_ok
        )
    if not operator:
        raise TypeError(
            f"{type(owner).__name__} needs the entries of X and cannot work on a linear "
            "operator. The greedy, subset and thresholding estimators can."
        )
    if len(X.shape) != 2 or min(X.shape) < 1:
        raise ValueError(f"The operator X is empty or not 2-D: its shape is {X.shape}.")
    if np.dtype(getattr(X, "dtype", float)).kind == "c" and not complex_ok:
        raise _complex_refusal("the operator X", owner)
    return X


def as_new_matrix(X: Matrix, fitted: Any, **kinds: bool) -> Matrix:
    """as_matrix, with the columns of the fit."""
    # Wrong names are reported first, since they can be the cause of other faults.
    if as_frame(X) is not None:
        validate_data(fitted, X, reset=False, skip_check_array=True)
        return as_matrix(X, fitted, **kinds)
    checked = as_matrix(X, fitted, **kinds)
    validate_data(fitted, checked, reset=False, skip_check_array=True)
    return checked


def check_targets(
    y: ArrayLike, n_samples: int, owner: Any, complex_ok: bool = False
) -> Floats:
    if y is None:
        raise ValueError(
            f"{type(owner).__name__} requires y to be passed, but the target y is None."
        )
    y = check_finite(_as_floats(y, owner, "y", False, False, complex_ok), owner, "y")
    if len(y) != n_samples:
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: "
            f"X has {n_samples} and y has {len(y)}."
        )
    return y


def is_complex(A: Any) -> bool:
    """For an array, a sparse matrix or an operator."""
    return np.dtype(getattr(A, "dtype", None) or float).kind == "c"


def _complex_refusal(name: str, owner: Any) -> ValueError:
    advice = "Use complex_valued=True"
    if not hasattr(owner, "complex_valued"):
        advice = "Only the estimators that have complex_valued take it"
    return ValueError(f"Complex data not supported: {name} is complex. {advice}.")


def _as_floats(
    A: Any, owner: Any, name: str, sparse: Any, is_2d: bool, complex_ok: bool
) -> Any:
    """Or as complex64 or complex128, if it is complex and may be."""
    if not holds_complex(A):
        return _canonical(_as_reals(A, owner, name, sparse, is_2d))
    if not complex_ok:
        raise _complex_refusal(name, owner)
    array = as_numpy(A)
    array = array.astype(complex) if array.dtype == object else array
    real = _as_reals(array.real, owner, name, sparse, is_2d)
    array = array.asformat(real.format) if issparse(array) else np.asarray(array)
    return _canonical(
        array.astype(np.result_type(real.dtype, np.complex64), copy=False)
    )


def _canonical(A: Any) -> Any:
    """SciPy sorts and merges a sparse matrix's entries in place, whenever it needs that."""
    if issparse(A) and not A.has_canonical_format:
        A = A.copy()
        A.sum_duplicates()
    return A


def _as_reals(A: Any, owner: Any, name: str, sparse: Any, is_2d: bool) -> Any:
    if type(A) is np.ndarray and A.dtype.kind == "f" and not A.dtype.isnative:
        A = A.astype(A.dtype.newbyteorder("="))
    if not _is_plain(A, (2,) if is_2d else (1, 2)):
        if np.ma.is_masked(A):
            raise ValueError(f"Input {name} has masked entries: fill or drop them.")
        if not is_2d and np.isscalar(A):
            raise ValueError(f"{name} must be an array, got the scalar {A!r}.")
        with np.errstate(over="ignore", invalid="ignore"):
            A = check_array(
                A,
                accept_sparse=sparse,
                dtype=[np.float64, np.float32],
                ensure_2d=is_2d,
                ensure_all_finite=False,
                estimator=owner,
                input_name=name,
            )
    return A if issparse(A) or A.flags.aligned else A.copy()


def _is_plain(A: Any, ndims: tuple[int, ...]) -> bool:
    """The common case, for which check_array would cost more than a small fit."""
    if type(A) is not np.ndarray or A.dtype.char not in "fd":
        return False
    return A.ndim in ndims and A.size > 0 and A.dtype.isnative and A.flags.aligned


def has_finite_sum(A: Floats) -> bool:
    return cmath.isfinite(np.einsum("ij->" if A.ndim == 2 else "i->", A))


def check_reals(values: ArrayLike, name: str) -> Floats:
    """A finite float32 or float64 array of any shape."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, got the dtype {array.dtype}.")
    array = np.require(
        array, np.float32 if array.dtype.char == "f" else np.float64, "A"
    )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return array


def check_weights(sample_weight: ArrayLike | None, n_samples: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_samples, sample_weight)
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight has the shape {weights.shape}, expected ({n_samples},)."
        )
    if weights.min() < 0:
        raise ValueError("sample_weight must not be negative.")
    if not weights.any():
        raise ValueError("sample_weight must contain at least one non-zero weight.")
    return weights


def check_kept(fitted: Any, attribute: str, what: str) -> None:
    """For a feature that needs more than an earlier release stored."""
    if not hasattr(fitted, attribute):
        raise ValueError(
            f"This model was fitted by version {fitted.sklearn_cauchy_version_}, which kept "
            f"{what}. Fit it again: only a refit can add that."
        )


def check_memory(n_bytes: float, advice: str) -> None:
    """Refuse now, in place of a process that is killed much later."""
    if n_bytes < 2**27:
        return
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        # Windows has no sysconf, but it refuses an allocation that it cannot back.
        return
    if 0 < installed < n_bytes:
        raise MemoryError(
            f"This needs {n_bytes / 2**30:,.1f} GiB, and the machine has "
            f"{installed / 2**30:,.1f} GiB of memory. {advice}"
        )


def float_type(X: Matrix) -> type[np.floating[Any]]:
    """The type of the results that go with X."""
    return (
        np.float32
        if getattr(X, "dtype", None) in (np.float32, np.complex64)
        else np.float64
    )


def precision_of(*arrays: Matrix) -> float:
    """The relative rounding error of the coarsest of the arrays."""
    single = any(float_type(A) is np.float32 for A in arrays)
    return 2.0**-23 if single else 2.0**-52


def check_integer(
    name: str, value: Any, low: int, high: int = 2**62, *, also: Collection[Any] = ()
) -> None:
    """``value`` is an integer from ``low`` to ``high``, or one of ``also``."""
    check_real(name, value, low, high, also=also, kind=Integral)


def check_real(
    name: str,
    value: Any,
    low: float = 0,
    high: float = math.inf,
    *,
    allow_low: bool = True,
    also: Collection[Any] = (),
    kind: type = Real,
) -> None:
    """``value`` is a finite number from ``low`` to ``high``, or one of ``also``."""
    if isinstance(value, str | float | np.floating | None) and value in also:
        return
    sides = "both" if allow_low else "right"
    # check_scalar passes booleans and NaN, and its message would not name the other options.
    number = None if isinstance(value, bool) else value
    try:
        check_scalar(
            number, name, kind, min_val=low, max_val=high, include_boundaries=sides
        )
        if not math.isfinite(value):
            raise ValueError
    except (TypeError, ValueError) as error:
        wanted = "an integer" if kind is Integral else "a finite number"
        wanted += f" {'>=' if allow_low else '>'} {low}" + f" and <= {high}" * (
            high < 2**62
        )
        wanted += "".join(f" or {option!r}" for option in also)
        fault = ValueError if isinstance(value, str) and also else type(error)
        raise fault(f"{name} must be {wanted}, got {value!r}.") from None


def check_grid(name: str, values: Any, *, allow_zero: bool = True) -> Floats:
    """A non-empty list of numbers that are positive, or zero if allowed."""
    if np.ndim(values) != 1 or len(values) == 0:
        raise ValueError(f"{name} must be a non-empty list of numbers, got {values!r}.")
    check_integer(f"The length of {name}", len(values), 1, LONGEST_GRID)
    for value in values:
        check_real(f"Each of {name}", value, allow_low=allow_zero)
    return np.array(values, float)


def check_lams(lams: Any) -> None:
    """A grid, or the length of one."""
    if np.ndim(lams) == 0:
        check_integer("lams", lams, 1, LONGEST_GRID)
    else:
        check_grid("lams", lams)


def check_penalty_factor(values: Any, sample: Sample) -> Floats | None:
    """One for each of the sample's columns, or None if all are 1."""
    n_features, free = sample.n_features, np.zeros(sample.n_intercept_columns)
    if values is None:
        return np.r_[free, np.ones(sample.n_parts * n_features)] if len(free) else None
    if np.ndim(values) != 1 or len(values) != n_features:
        raise ValueError(
            f"penalty_factor must have one number for each of the {n_features} features, "
            f"got {reprlib.repr(values)}."
        )
    factors = check_reals(values, "penalty_factor").astype(np.float64)
    if factors.min() < 0:
        raise ValueError(f"penalty_factor must not be negative, got {factors.min()}.")
    factors = np.where(factors > 0, factors.clip(1e-50, 1e50), 0)
    return np.r_[free, np.repeat(factors, sample.n_parts)]


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")


def check_workers(n_jobs: Any, verbose: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
    if not isinstance(verbose, bool):
        check_integer("verbose", verbose, 0)


def unless_auto(value: Any) -> Any:
    """Solvers take None for "auto"."""
    return None if isinstance(value, str) else value


def check_known(always_include: Any, sample: Sample) -> tuple[int, ...]:
    """The sample's columns for features given as indices, a mask or names, and those of a
    complex intercept."""
    first = sample.n_intercept_columns
    if always_include is None:
        return tuple(range(first))
    given, n_features = np.asarray(always_include), sample.n_features
    if given.ndim != 1 or (given.size and given.dtype.kind not in "biuUO"):
        raise TypeError(
            "always_include must be a list of indices, a mask or a list of feature names, "
            f"got {reprlib.repr(always_include)}."
        )
    entries = list(np.asarray(always_include, object))
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != n_features:
            raise ValueError(
                f"The mask always_include has {len(entries)} entries, but X has "
                f"{n_features} features."
            )
        entries = list(np.flatnonzero(entries))
    known = sorted(
        {
            column_index("always_include", entry, n_features, sample.feature_names)
            for entry in entries
        }
    )
    if first + sample.n_parts * len(known) > largest_support(sample):
        raise ValueError(
            f"always_include has {len(known)} columns, which is more than "
            f"{len(sample.rows) // sample.n_parts} distinct samples can determine."
        )
    parts = range(first, first + sample.n_parts)
    return (
        *range(first),
        *(sample.n_parts * j + part for j in known for part in parts),
    )


def column_index(
    parameter: str, entry: Any, n_features: int, names: list[Any] | None
) -> int:
    """Of a feature that the parameter gives by index or by name."""
    if isinstance(entry, str):
        if names is None:
            raise ValueError(
                f"{parameter} names the feature {entry!r}, but X has no feature names."
            )
        if entry not in names:
            raise ValueError(f"{parameter} names {entry!r}, which is no feature of X.")
        return names.index(entry)
    check_integer(f"Each index in {parameter}", entry, -n_features, n_features - 1)
    return int(entry) % n_features


def clip_support_size(n_nonzero_coefs: int, sample: Sample, n_known: int = 0) -> int:
    """From the user's number of coefficients to the sample's number of columns."""
    first, n_parts = sample.n_intercept_columns, sample.n_parts
    n_known = max(n_known - first, 0) // n_parts
    if n_nonzero_coefs < n_known:
        raise ValueError(
            f"always_include has {n_known} columns, but at most {n_nonzero_coefs} "
            "coefficients may be non-zero, and those columns count."
        )
    limit = (largest_support(sample) - first) // n_parts
    if n_nonzero_coefs > limit:
        warn(
            f"n_nonzero_coefs={n_nonzero_coefs} is more than {len(sample.rows) // n_parts} "
            f"distinct samples and {sample.n_features} features allow; using {limit}."
        )
    return first + n_parts * min(int(n_nonzero_coefs), limit)
