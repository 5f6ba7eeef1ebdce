"""Signals that a robust fit must not spoil, and rows that come in an order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, sparse
from scipy.optimize import linprog
from scipy.signal import lfilter
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold

import sklearn_cauchy as sc
from sklearn_cauchy._design.sample import make_sample
from sklearn_cauchy._selection.rows.order import block_length, correlation_time

LAGS = np.arange(120)[:, None] - np.arange(120)
BELLS = np.exp(-0.5 * (LAGS / 2) ** 2) * (np.abs(LAGS) < 9)
DECAYS = np.exp(-np.abs(LAGS) / 5) * (LAGS >= 0)
SPIKES = [5, 44, 78, 112]


def on(*models):
    return pytest.mark.parametrize("model", models, ids=repr)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def spectrum(bank, seed=0):
    clean = bank[:, [20, 57, 61, 95]] @ [30, 800, 200, 90]
    return clean + np.random.default_rng(seed).standard_normal(len(bank)), clean


@on(
    sc.IterativeSoftThresholding(loss="cauchy"),
    sc.IterativeCauchyThresholding(loss="biweight"),
    sc.IterativeCauchyThresholdingCV(),
    sc.RobustElasticNet(),
    sc.RobustElasticNetCV(positive=True),
    sc.RobustElasticNetCV(loss="cauchy"),
    sc.RobustBestSubset(),
    sc.RobustOMP("auto"),
)
@pytest.mark.parametrize("bank", [BELLS, DECAYS], ids=["bells", "decays"])
def test_peaks_are_kept_and_spikes_are_not(model, bank):
    y, clean = spectrum(bank)
    assert rms(clone(model).fit(bank, y).predict(bank) - clean) < 1.2
    y[SPIKES] += 300
    model = clone(model).fit(bank, y)
    assert rms(model.predict(bank) - clean) < 1.2
    assert model.outliers_[SPIKES].all()


@pytest.mark.parametrize("kind", [sparse.csr_array, aslinearoperator])
def test_peaks_in_every_container(kind):
    y, clean = spectrum(BELLS)
    model = sc.IterativeSoftThresholding(loss="cauchy").fit(kind(BELLS), y)
    assert rms(model.predict(BELLS) - clean) < 1


def test_complex_peaks():
    y, clean = spectrum(BELLS)
    model = sc.IterativeCauchyThresholding(loss="cauchy", complex_valued=True)
    model.fit(BELLS, y + 1j * spectrum(BELLS, 1)[0])
    assert rms(model.predict(BELLS) - (1 + 1j) * clean) < 1.5


@pytest.mark.filterwarnings("ignore:A few of the features")
def test_a_ridge_keeps_peaks():
    bank = 1 / (1 + (LAGS / 2) ** 2)
    y, clean = spectrum(bank)
    robust, plain = (
        rms(sc.RobustRidge(loss=loss).fit(bank, y).predict(bank) - clean)
        for loss in ("cauchy", "squared_error")
    )
    assert robust < 1.15 * plain


def test_the_strong_frequencies_of_a_texture_are_kept():
    rng, t = np.random.default_rng(0), np.arange(64)
    picture = 0.5 + 0.3 * np.tanh(4 * np.sin(0.62 * t + 0.05 * t[:, None]))
    seen = rng.random((64, 64)) * np.hypot(*np.meshgrid(*2 * [fft.fftfreq(64)])) < 0.2
    blocks = np.kron(np.eye(8), fft.dct(np.eye(8), norm="ortho", axis=0))

    def draw(coef):
        return blocks.T @ coef.reshape(64, 64) @ blocks

    def back(values):
        grid = np.zeros((64, 64), complex)
        grid[seen] = values.ravel()
        return (blocks @ fft.ifft2(grid, norm="ortho") @ blocks.T).ravel()

    def measure(image):
        return fft.fft2(image, norm="ortho")[seen]

    X = LinearOperator(
        (seen.sum(), 4096), lambda w: measure(draw(w)), back, dtype=complex
    )
    y = measure(picture) + 0.01 * rng.standard_normal(seen.sum())
    model = sc.IterativeSoftThresholding(fit_intercept=False, complex_valued=True)
    robust, plain = (
        rms(draw(model.set_params(loss=loss).fit(X, y).coef_) - picture)
        for loss in ("cauchy", "squared_error")
    )
    assert robust < 1.15 * plain


@on(sc.IterativeSoftThresholding(), sc.IterativeCauchyThresholding())
def test_exact_measurements_are_recovered_where_basis_pursuit_recovers_them(model):
    n_solvable = 0
    for rng in map(np.random.default_rng, range(20, 26)):
        X = rng.standard_normal((50, 128))
        X /= np.linalg.norm(X, axis=0)
        coef = np.r_[rng.standard_normal(14), np.zeros(114)]
        parts = linprog(np.ones(256), A_eq=np.hstack([X, -X]), b_eq=X @ coef).x
        if np.allclose(parts[:128] - parts[128:], coef, atol=1e-6):
            n_solvable += 1
            fit = clone(model).set_params(fit_intercept=False).fit(X, X @ coef)
            assert_allclose(fit.coef_, coef, atol=1e-3)
    assert n_solvable >= 3


def test_a_coefficient_far_below_the_others_is_recovered_too():
    X = np.linalg.qr((rng := np.random.default_rng(101)).standard_normal((128, 50)))[
        0
    ].T
    coef = np.r_[rng.standard_normal(14), np.zeros(114)]
    assert abs(coef[:14]).min() < 0.02
    model = sc.IterativeSoftThresholding(fit_intercept=False).fit(X, X @ coef)
    assert_allclose(model.coef_, coef, atol=1e-3)


def series(seed, noise_drifts=True):
    white = np.random.default_rng(seed).standard_normal((1000, 61))
    smooth = lfilter(np.hanning(9) / 3**0.5, 1, white, axis=0)
    noise = (smooth if noise_drifts else white)[:, 0]
    return smooth[:, 1:], 0.3 * smooth[:, 1] + noise


@on(
    sc.RobustRidge(),
    sc.RobustRidge(loss="trimmed"),
    sc.RobustBestSubset(),
    sc.RobustElasticNet(),
    sc.RobustElasticNetCV(),
)
def test_drifting_noise_is_not_fitted(model):
    for X, y in map(series, range(2)):
        assert clone(model).fit(X[:150], y[:150]).score(X[150:], y[150:]) > -0.5


@on(sc.IterativeSoftThresholding(), sc.RobustOMP(), sc.MRegressor())
def test_a_quick_search_does_not_fit_drifting_noise(model):
    scores = []
    for X, y in map(series, range(8)):
        scores.append(r2_score(y[150:], model.fit(X[:150], y[:150]).predict(X[150:])))
    assert np.mean(scores) > -0.25


def test_blocks_follow_the_residuals_and_the_columns():
    def length(X, y):
        sample = make_sample(X, y[None], None, centred=True, precision=1e-16)
        return block_length(sample, y, 5)

    X, y = series(0)
    order = np.random.default_rng(0).permutation(len(y))
    assert length(X[order], y[order]) == 0
    assert length(*series(0, noise_drifts=False)) == 1
    assert length(X, y) > 50
    assert length(BELLS, y[:120]) == 1


@pytest.mark.parametrize("rho", [0, 0.5, 0.8])
def test_correlation_time_of_an_autoregression(rho):
    values = lfilter([1], [1, -rho], np.random.default_rng(0).standard_normal(50_000))
    assert_allclose(correlation_time(values), (1 + rho) / (1 - rho), rtol=0.1)


def test_a_splitter_is_used_as_given():
    y, _ = spectrum(BELLS)
    own, given, listed = (
        sc.RobustElasticNetCV(l1_ratio=1, cv=cv).fit(BELLS, y).cv_errors_
        for cv in (5, KFold(5), list(KFold(5).split(y)))
    )
    assert_allclose(given, listed)
    assert own.min() < given.min() / 1.2


def test_an_exact_path_is_crossed_in_few_steps():
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(k)[rng.integers(k, size=400)] for k in (5, 12)])
    y = X @ rng.standard_normal(17)
    model = sc.IterativeCauchyThresholdingCV().fit(X, y)
    assert model.lams_.shape[1] <= 30
    assert_allclose(model.predict(X), y, atol=1e-6)


def test_the_default_loss_keeps_the_first_reading_of_a_decay():
    for rng in map(np.random.default_rng, range(20)):
        clean = DECAYS[:, rng.choice(120, 4, replace=False)] @ 10 ** rng.uniform(
            1, 3, 4
        )
        y = clean + rng.standard_normal(120)
        models = sc.RobustBestSubset(), sc.RobustBestSubset(loss="student")
        errors = [rms(model.fit(DECAYS, y).predict(DECAYS) - clean) for model in models]
        assert errors[0] < 1.5 * errors[1]


@pytest.mark.parametrize("n_spikes", [0, 8])
def test_the_lasso_keeps_the_peaks_that_its_second_search_has_found(n_spikes):
    bank = np.exp(-0.5 * ((np.arange(200)[:, None] - np.arange(200)) / 2) ** 2)
    for rng in map(np.random.default_rng, range(100, 120)):
        clean = bank[:, rng.choice(200, 5, replace=False)] @ 10 ** rng.uniform(1, 3, 5)
        y = clean + rng.standard_normal(200)
        y[rng.choice(200, n_spikes, replace=False)] += 10 ** rng.uniform(
            1.5, 3, n_spikes
        )
        model = sc.IterativeSoftThresholding().fit(bank, y)
        assert rms(model.predict(bank) - clean) < max(
            0.05 * rms(clean) * bool(n_spikes), 1
        )
