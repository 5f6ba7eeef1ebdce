import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import betaln, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from sklearn_cauchy import FitWarning, MRegressor, RobustSelector
from sklearn_cauchy._design.sample import make_design, make_sample
from sklearn_cauchy._solvers.subset.gibbs import sweep_slots
from sklearn_cauchy.plotting import InclusionDisplay


def select(X, y, sample_weight=None, **parameters):
    return RobustSelector(random_state=0, **parameters).fit(X, y, sample_weight)


def table(n=80, p=40, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, 0] - X[:, 1] + 0.3 * rng.normal(size=n)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_slots", [3, 7])
def test_sweeps_give_the_probabilities_of_an_enumeration(kind, n_slots):
    rng = np.random.default_rng(0)
    n, p, ridge = 25, 7, 0.05
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    y, weights = X[:, 0] - 0.6 * X[:, 4] + rng.normal(size=n), rng.uniform(0.2, 1, n)
    Z = X / (X.std(axis=0) * n**0.5)
    Z, centred = (v - np.average(v, 0, weights) for v in (Z, y))
    masks = [m for m in itertools.product([False, True], repeat=p) if sum(m) <= n_slots]

    def log_posterior(mask):
        k, A = sum(mask), Z[:, mask]
        covariance = np.diag(1 / weights) + A @ A.T / ridge
        squares = centred @ np.linalg.solve(covariance, centred)
        evidence = np.linalg.slogdet(covariance)[1] + (n - 1) * np.log(squares)
        return betaln(k + 1, 2 * p - k) - evidence / 2

    exact = softmax([log_posterior(mask) for mask in masks]) @ np.array(masks)
    sample = make_sample(kind(X), None, None, centred=True, precision=1e-16)
    design, slots, sums = (
        make_design(sample, "products"),
        np.full(n_slots, -1),
        np.zeros(p),
    )
    for uniforms in rng.random((4000, n_slots)):
        sweep_slots(design, weights, y, slots, ridge, n - 1, 1e-12, uniforms, sums)
    assert 0.2 < exact[0] < 0.8
    assert_allclose(sums / 4000, exact, atol=0.025)


def test_the_false_discovery_rate_holds_on_correlated_columns_under_outliers():
    false, found = [], []
    for rng in map(np.random.default_rng, range(20)):
        X = lfilter([0.6], [1, -0.8], rng.normal(size=(70, 150)))
        true = rng.choice(150, 4, replace=False)
        y = X[:, true] @ rng.choice([-0.8, 0.8], 4) + 0.5 * rng.standard_t(4, 70)
        y[:4] += 20 * rng.normal(size=4)
        chosen = select(X, y).get_support(indices=True)
        false.append(np.mean(~np.isin(chosen, true)) if len(chosen) else 0)
        found.append(np.isin(true, chosen).mean())
    assert np.mean(false) <= 0.1
    assert np.mean(found) > 0.8


def test_pure_noise_seldom_gives_a_column():
    draws = (np.random.default_rng(seed).standard_t(3, (40, 201)) for seed in range(20))
    assert sum(select(d[:, 1:], d[:, 0]).get_support().any() for d in draws) <= 2


def test_the_selection_is_the_longest_list_within_the_rate_and_needs_no_new_fit():
    model = select(*table())
    model.inclusion_probabilities_ = np.r_[0.5, 1, 0.75, 0.99, np.zeros(36)]
    for fdr, chosen in (0.001, [1]), (0.1, [1, 2, 3]), (0.2, [0, 1, 2, 3]):
        assert model.set_params(fdr=fdr).get_support(indices=True).tolist() == chosen
    assert model.fdr_ == pytest.approx(0.19)


def test_twins_share_a_probability_and_a_bar():
    X, y = table()
    frame = pd.DataFrame(
        np.c_[X, X[:, 0]], columns=["$a$", *map(str, range(39)), "twin"]
    )
    pipeline = make_pipeline(RobustSelector(random_state=0), MRegressor()).fit(frame, y)
    model = pipeline[0].set_output(transform="pandas")
    assert_allclose(model.inclusion_probabilities_[[0, 40, 1]], [0.5, 0.5, 1], atol=0.1)
    assert list(model.transform(frame)) == ["0"]
    ax = InclusionDisplay.from_estimator(pipeline, n_bars=2, ax=Figure().subplots()).ax_
    labels = [set(label.get_text().split(" / ")) for label in ax.get_yticklabels()]
    assert {r"\$a\$", "twin"} in labels
    assert sorted(round(bar.get_width() * 2) for bar in ax.patches) == [1, 1, 2]
    with pytest.raises(ValueError, match="fitted RobustSelector"):
        InclusionDisplay.from_estimator(RobustSelector())


def spoilt(kind):
    X, y = table()
    first = np.arange(len(y)) < 8
    return {
        "exact": (X, np.where(first, 1e300, X[:, 0] - X[:, 1])),
        "tiny y": (X, 1e-100 * y),
        "huge y": (X, 1e100 * y),
        "censored": (X, y.clip(min=1)),
        "two classes": (X, y > 0),
        "skewed": (X, np.exp(y / 2)),
        "units": (X * np.geomspace(1e-8, 1e8, 40) + 1e12 * (np.arange(40) == 30), y),
        "constant columns": (np.c_[X, 0 * y, 0 * y + 1], y),
        "float32": (X.astype("f4"), y.astype("f4")),
        "leverage": (X + 10 * np.outer(first, np.arange(40) < 8), y + 30 * first),
        "cluster": (X, y + 20 * (np.arange(len(y)) < 25)),
        "rare columns": (np.c_[X, np.eye(len(y))], y + 20 * first),
        "sparse": (sparse.csr_array(X * (abs(X) > 0.2)), y),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        "exact",
        "tiny y",
        "huge y",
        "censored",
        "two classes",
        "skewed",
        "units",
        "float32",
        "constant columns",
        "leverage",
        "cluster",
        "rare columns",
        "sparse",
    ],
)
def test_hard_inputs_give_the_true_columns(kind):
    model = select(*spoilt(kind))
    assert model.get_support(indices=True).tolist() == [0, 1]
    if kind in ("exact", "leverage", "cluster", "rare columns"):
        assert model.outliers_[:8].all()
        assert model.outliers_[25:].sum() <= 2


def test_a_constant_y_gives_no_column_and_a_tie_is_named():
    X, y = table()
    assert select(X, 0 * y).fdr_ == 0
    with pytest.warns(FitWarning, match="tied"):
        assert not select(X[:, 2:], np.where(y > 1.3, y + 9, 0)).get_support().any()


def test_columns_that_only_matter_together_are_found():
    X, _ = table()
    assert select(X, X.sum(axis=1) + 0.3 * table(seed=1)[0][:, 0]).get_support().all()


def test_drifting_noise_is_no_discovery():
    found = np.zeros(30, int)
    for rng in map(np.random.default_rng, range(4)):
        smooth = lfilter(np.hanning(9) / 3**0.5, 1, rng.normal(size=(600, 31)), axis=0)
        found += select(smooth[:, 1:], smooth[:, 1] + smooth[:, 0]).get_support()
    assert found[0] == 4
    assert found[1:].sum() <= 1


def test_weights_count_rows_and_workers_change_nothing():
    X, y = table()
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = select(X, y, counts).inclusion_probabilities_
    repeated = select(
        X.repeat(counts, axis=0), y.repeat(counts)
    ).inclusion_probabilities_
    assert_allclose(weighted, repeated, atol=1e-9)
    assert_array_equal(
        select(X, y, counts, n_jobs=2).inclusion_probabilities_, weighted
    )


def test_chains_that_have_not_agreed_warn():
    with pytest.warns(ConvergenceWarning, match="chains disagree"):
        assert not select(*table(), max_iter=3).converged_


@pytest.mark.parametrize("fdr", [0, 1, -0.1, 10, np.nan, "0.1"])
def test_a_rate_outside_the_unit_interval_is_refused(fdr):
    with pytest.raises((ValueError, TypeError), match="fdr"):
        select(*table(), fdr=fdr)


def test_several_targets_are_refused():
    X, y = table()
    with pytest.raises(ValueError, match="one target"):
        select(X, np.c_[y, y])
