"""Odd shapes, ties and extreme values: no crash, no hang, and no silent NaN."""

import os

import numpy as np
import pytest
from catalogue import LOSSES, REGRESSORS, make
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from sklearn.utils import get_tags

import sklearn_cauchy as sc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 20)),
    suppress_health_check=list(HealthCheck),
)
ORDINARY = st.integers(-2, 2).map(float) | st.floats(-10, 10)
EXTREME = ORDINARY | st.floats(allow_nan=False, allow_infinity=False)
POSITIVE = st.sampled_from([1e-300, 1e-9, 0.1, 1.0, 50.0, 1e9, 1e300])
CHOICES = {
    "loss": st.sampled_from(LOSSES),
    "scale": st.sampled_from(["mad", "mad", "centered_mad"]) | POSITIVE,
    "fit_intercept": st.booleans(),
    "positive": st.booleans(),
    "prune": st.booleans(),
    "n_nonzero_coefs": st.none() | st.integers(1, 20),
    "penalty": st.sampled_from(["l0", "lorentzian"]),
    "solver": st.sampled_from(["auto", "auto", "ista"]),
    "cv": st.just(2),
}


@st.composite
def problems(draw):
    n, p = draw(st.integers(2, 19)), draw(st.sampled_from([1, 2, 3, 7, 17, 67]))
    rng = np.random.default_rng(draw(st.integers(0, 99)))

    def table(*shape):
        if draw(st.booleans()):
            return rng.standard_cauchy(shape)
        return draw(
            arrays(float, shape, elements=draw(st.sampled_from([ORDINARY, EXTREME])))
        )

    y = table(n) if draw(st.booleans()) else table(n, 5)
    weights = draw(
        st.none() | arrays(float, n, elements=st.sampled_from([0, 1e-9, 1, 1, 3, 1e9]))
    )
    return table(n, p), y, weights


def with_groups(wishes, defaults, n_features, data):
    """Those wishes that go with groups."""
    labels = arrays(
        int, n_features, elements=st.integers(0, n_features // 2), fill=st.nothing()
    )
    wishes |= {
        "feature_groups": data.draw(labels),
        "positive": False,
        "penalty_factor": None,
    }
    if "l1_ratio" in defaults:
        wishes["loss"] = data.draw(st.sampled_from(["trimmed", "squared_error"]))
    elif wishes.get("loss") != "trimmed" and wishes.get("init") != "high_breakdown":
        wishes["shared_support"] = data.draw(st.booleans())
    return wishes


GROUPED = [cls for cls in REGRESSORS if "feature_groups" in cls().get_params()]


@pytest.mark.parametrize(
    ("cls", "has_groups"),
    [(cls, False) for cls in REGRESSORS] + [(cls, True) for cls in GROUPED],
    ids=lambda value: getattr(value, "__name__", "groups" if value else "columns"),
)
@seeded
@given(problem=problems(), data=st.data())
def test_regressors(cls, has_groups, problem, data):
    X, y, weights = problem
    defaults = cls().get_params()
    wishes = {
        name: data.draw(values) for name, values in CHOICES.items() if name in defaults
    }
    for name in ["lam", "gamma", "tau"]:
        if name in defaults and data.draw(st.booleans()):
            wishes[name] = data.draw(POSITIVE)
    if "l1_ratio" in defaults:
        wishes["l1_ratio"] = data.draw(
            st.sampled_from([defaults["l1_ratio"], 0, 1e-9, 1])
        )
    if "loss" in defaults:
        wishes["loss"] = data.draw(st.sampled_from(["auto", "trimmed", wishes["loss"]]))
    if cls is sc.MRegressor and data.draw(st.booleans()):
        wishes["scale"] = "s_estimate"
    if "penalty_factor" in defaults:
        factors = arrays(float, X.shape[1], elements=POSITIVE | st.just(0.0))
        wishes["penalty_factor"] = data.draw(st.none() | factors)
    if "always_include" in defaults:
        wishes["always_include"] = data.draw(st.sampled_from([None, [-1]]))
    if "selection" in defaults and data.draw(st.booleans()):
        wishes["n_nonzero_coefs"] = "auto"
    if "beam_width" in defaults:
        wishes["beam_width"] = 2
    if cls is sc.RobustBestSubset:
        wishes["init"] = data.draw(st.sampled_from(["zeros", "high_breakdown"]))
    if (
        "complex_valued" in defaults
        and not wishes.get("positive")
        and data.draw(st.booleans())
    ):
        wishes["complex_valued"] = True
        X, y = X / 2 + 0.5j * X[::-1] * data.draw(st.booleans()), y / 2 + 0.5j * y[::-1]
    if has_groups:
        wishes = with_groups(wishes, defaults, X.shape[1], data)
    model = make(cls, max_iter=30, **wishes)
    if get_tags(model).input_tags.sparse and data.draw(st.booleans()):
        X = sparse.csr_array(X)
    try:
        model.fit(X, y, weights)
    except ValueError as error:
        refusals = ["non-zero weight", "no fold", "Rescale", "always_include"]
        assert any(words in str(error) for words in refusals), error
        # Only data near the ends of the floats may be refused for their size.
        sizes = np.abs(np.r_[sparse.csr_array(X).data, y[y != 0], 1])
        assert (
            "Rescale" not in str(error) or not 1e-60 < sizes.min() <= sizes.max() < 1e60
        )
        return
    assert np.isfinite(model.coef_).all()
    assert np.isfinite(model.intercept_).all()
    assert not wishes.get("positive") or model.coef_.min() >= 0
    if hasattr(model, "weights_"):
        assert ((model.weights_ >= 0) & (model.weights_ <= 1)).all()
        assert not np.isnan(model.scale_).any()


@seeded
@given(
    x=arrays(float, st.integers(1, 20), elements=EXTREME),
    gamma=POSITIVE | st.just(0.0),
    data=st.data(),
)
def test_the_myriad_lies_among_its_samples(x, gamma, data):
    weights = data.draw(st.none() | arrays(float, len(x), elements=POSITIVE))
    assert x.min() <= sc.weighted_myriad(x, weights, gamma=gamma) <= x.max()


@seeded
@given(
    x=arrays(float, st.integers(1, 20), elements=EXTREME),
    lam=POSITIVE | st.just(0.0),
    gamma=POSITIVE | st.just(0.0),
    root=st.sampled_from(["global", "largest"]),
)
def test_the_prox_shrinks_and_keeps_order(x, lam, gamma, root):
    x = np.sort(x)
    z = sc.cauchy_prox(x, lam, gamma, root=root)
    assert (np.abs(z) * (1 - 1e-14) <= np.abs(x)).all()
    assert (np.sign(z) * np.sign(x) >= 0).all()
    # Roots are found in units of sqrt(lam) or gamma, in which they can underflow.
    slack = 1e-7 * np.abs(z[:-1]) + np.finfo(float).tiny * max(lam**0.5, gamma, 1)
    assert (z[:-1] / 2 - slack / 2 <= z[1:] / 2).all()


@seeded
@given(
    A=arrays(float, st.tuples(st.integers(1, 4), st.integers(2, 11)), elements=EXTREME)
)
def test_distances_are_symmetric(A):
    distances = sc.estimate_l1_distances(A)
    assert (distances == distances.T).all()
    assert distances.min() == distances.diagonal().max() == 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_column_whose_norm_overflows_is_refused():
    X = np.array([[1.7e308, 1], [-1.7e308, 2], [1.7e308, 4], [0, 3]])
    with pytest.raises(ValueError, match="Rescale X"):
        sc.IterativeHardThresholding(solver="ista").fit(X, np.arange(4.0))


def test_one_weighted_row_leaves_no_size_to_choose():
    model = sc.RobustOMP("auto").fit([[1.0], [2.0]], [3.0, 5.0], sample_weight=[0, 1])
    assert (model.coef_[0], model.intercept_) == (0, 5)


def test_a_tie_does_not_override_positive():
    X, y, weights = [[1.5], [1.6], [0.4]], [1.1, -2.7, -3.0], [1, 1, 1e9]
    model = sc.RobustElasticNetCV(
        cv=2, loss="biweight", fit_intercept=False, positive=True
    )
    assert model.fit(X, y, weights).coef_ >= 0
