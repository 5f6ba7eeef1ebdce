import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV

from sklearn_cauchy import RobustOMP, metrics
from sklearn_cauchy.datasets import make_sparse_recovery


def drawn_noise(**settings):
    X, y, coef = make_sparse_recovery(20_000, 5, 2, random_state=0, **settings)
    return y - X @ coef


@pytest.mark.parametrize(
    ("settings", "cdf"),
    [
        ({"noise": "gaussian"}, stats.norm(scale=0.2).cdf),
        ({"noise": "cauchy", "noise_scale": 3}, stats.cauchy(scale=3).cdf),
        ({"noise": "stable", "alpha": 1}, stats.cauchy(scale=0.2).cdf),
        ({"noise": "stable", "alpha": 2}, stats.norm(scale=0.2 * 2**0.5).cdf),
        (
            {"noise": "contaminated", "contamination": 0.3},
            lambda x: 0.7 * stats.norm.cdf(x / 0.2) + 0.3 * stats.norm.cdf(x / 2),
        ),
    ],
)
def test_noise_laws(settings, cdf):
    assert stats.kstest(drawn_noise(**settings), cdf).pvalue > 0.001


def test_stable_noise_has_its_characteristic_function():
    noise, t = (
        drawn_noise(noise="stable", alpha=1.4, noise_scale=1),
        np.array([0.3, 1, 2]),
    )
    assert_allclose(
        np.cos(np.outer(t, noise)).mean(axis=1), np.exp(-(t**1.4)), atol=0.015
    )


def test_shapes_and_seeds():
    X, y, coef = make_sparse_recovery(
        9,
        20,
        3,
        n_targets=5,
        matrix="cauchy",
        unit_columns=True,
        noise=None,
        random_state=1,
    )
    assert_allclose(np.linalg.norm(X, axis=0), 1)
    assert_array_equal(np.count_nonzero(coef, axis=1), [3] * 5)
    assert_allclose(y, X @ coef.T)
    assert_array_equal(*(make_sparse_recovery(random_state=3)[1] for _ in range(2)))
    with pytest.raises(ValueError, match="exceeds n_features"):
        make_sparse_recovery(5, 3, 4)


def test_geometric_snr():
    X, y, coef = make_sparse_recovery(matrix="cauchy", gsnr_db=15, random_state=0)
    assert_allclose(metrics.geometric_snr(X @ coef, y - X @ coef, db=True), 15)
    # Under Gaussian noise, that of a constant signal is its ordinary SNR.
    noise = np.random.default_rng(0).standard_normal(200_000)
    assert_allclose(metrics.geometric_snr(np.full_like(noise, 3), noise), 9, rtol=0.02)


def test_exact_support_recovery_checks_shapes():
    assert metrics.exact_support_recovery([1, 0], [1e-9, 0]) == 1
    assert metrics.exact_support_recovery([1, 0], [1, 1e-9]) == 0
    with pytest.raises(ValueError, match="shape"):
        metrics.exact_support_recovery([1, 0], [1, 0, 0])


def test_robust_rmse_is_consistent_and_bounded():
    errors = 2 * np.random.default_rng(0).standard_normal(50_000)
    assert_allclose(metrics.robust_rmse(errors, 0 * errors), 2, rtol=0.01)
    errors[:5000] = 1e300
    assert metrics.robust_rmse(errors, 0 * errors) < 3.5


@pytest.mark.parametrize("metric", [metrics.robust_rmse, metrics.robust_r2_score])
def test_weights_are_repetitions(metric):
    rng = np.random.default_rng(0)
    for n in range(2, 40):
        true, predicted = np.round(rng.standard_cauchy((2, n)), 1)
        counts = rng.integers(0, 4, n) + (np.arange(n) == 0)
        repeated = metric(true.repeat(counts), predicted.repeat(counts))
        assert_allclose(
            metric(true, predicted, sample_weight=counts), repeated, atol=1e-12
        )


def test_the_robust_scorer_picks_the_model_that_r2_misses():
    picks = {"r2": [], metrics.robust_scorer: []}
    for seed in range(8):
        X, y, _ = make_sparse_recovery(100, 50, random_state=seed)
        y[::8] += 1e3 * np.random.default_rng(seed).standard_normal(13)
        for scoring, chosen in picks.items():
            search = GridSearchCV(
                RobustOMP(), {"n_nonzero_coefs": [1, 2, 4]}, scoring=scoring
            )
            chosen.append(search.fit(X, y).best_params_["n_nonzero_coefs"])
    assert set(picks[metrics.robust_scorer]) == {4}
    assert set(picks["r2"]) != {4}
