"""Pictures through large operators, where no clear set of coefficients stands out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator

import sklearn_cauchy as sc

pytestmark = pytest.mark.filterwarnings("error")
SIDE, NOISE = 64, 0.01
PLAIN = {"fit_intercept": False}
RADIUS = np.hypot(*np.meshgrid(fft.fftfreq(SIDE), fft.fftfreq(SIDE)))
# The DCT of blocks of 8 x 8 pixels, along one axis
BLOCKS = np.kron(np.eye(SIDE // 8), fft.dct(np.eye(8), norm="ortho", axis=0))


def pixels(coef):
    return BLOCKS.T @ coef.reshape(SIDE, SIDE) @ BLOCKS


class Camera(LinearOperator):
    def __init__(self, kind, rng):
        self.seen = rng.random((SIDE, SIDE)) * RADIUS**2 < (
            0.03 if kind == "mri" else 1
        )
        self.response = (
            np.exp(-2 * (1.5 * np.pi * RADIUS) ** 2) if kind == "blur" else None
        )
        self.n_products = 0
        super().__init__(
            complex if kind == "mri" else float, (self.seen.sum(), SIDE**2)
        )

    def blur(self, image):
        return fft.ifft2(fft.fft2(image) * self.response).real

    def _matvec(self, coef):
        self.n_products += 1
        if self.response is None:
            return fft.fft2(pixels(coef), norm="ortho")[self.seen]
        return self.blur(pixels(coef)).ravel()

    def _rmatvec(self, values):
        self.n_products += 1
        grid = np.zeros((SIDE, SIDE), self.dtype)
        grid[self.seen] = values
        image = (
            fft.ifft2(grid, norm="ortho") if self.response is None else self.blur(grid)
        )
        return (BLOCKS @ image @ BLOCKS.T).ravel()


def scene(kind):
    """The operator, its noisy measurements, which of those to corrupt, and a PSNR."""
    rng = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), 4, mode="wrap")
    image = 0.5 + 0.3 * np.tanh(3 * blobs / blobs.std())
    X = Camera(kind, rng)
    y = X @ (BLOCKS @ image @ BLOCKS.T).ravel()
    y = y + NOISE * rng.standard_normal(len(y))
    bad = rng.random(len(y)) < 0.05
    if kind == "mri":
        bad &= RADIUS[X.seen] > 0.08  # at the centre, no other row could tell

    def psnr(coef):
        return -10 * np.log10(np.mean(np.abs(pixels(coef) - image) ** 2))

    return X, y, bad, psnr


def best_fista(X, y, used, psnr):
    scores = []
    for threshold in NOISE * np.array([0.05, 0.2, 0.8]):
        coef = ahead = np.zeros(X.shape[1], X.dtype)
        for step in range(150):
            moved = ahead + X.rmatvec(used * (y - X @ ahead))
            new = moved * np.maximum(1 - threshold / (np.abs(moved) + 1e-300), 0)
            coef, ahead = new, new + step / (step + 3) * (new - coef)
        scores.append(psnr(coef))
    return max(scores)


@pytest.mark.parametrize("kind", ["blur", "mri"])
@pytest.mark.parametrize(
    ("loss", "size"), [("cauchy", 5), ("cauchy", 0), ("squared_error", 0)]
)
def test_defaults_against_fista_that_knows_the_outliers_and_its_best_lam(
    kind, loss, size
):
    X, y, bad, psnr = scene(kind)
    y[bad] += size * np.random.default_rng(1).choice([-1, 1], bad.sum())
    goal = best_fista(X, y, ~bad if size else 1, psnr)
    shared = {"loss": loss, "complex_valued": kind == "mri", **PLAIN}
    X.n_products = 0
    soft = sc.IterativeSoftThresholding(**shared).fit(X, y)
    assert X.n_products < 2000
    assert psnr(soft.coef_) > goal - (1.5 if size else 1)
    assert not size or soft.outliers_[bad].all()
    cauchy = sc.IterativeCauchyThresholding(**shared).fit(X, y)
    assert psnr(cauchy.coef_) > psnr(soft.coef_) - 4
    assert cauchy.support_.sum() < soft.support_.sum()


def test_the_chosen_lam_is_in_the_users_units():
    X, y, _, psnr = scene("blur")
    chosen = sc.IterativeSoftThresholding(loss="squared_error", **PLAIN).fit(
        7 * X, 1000 * y
    )
    pull = 2 * 7 * X.rmatvec(1000 * y - chosen.predict(7 * X))
    assert_allclose(np.median(np.abs(pull[chosen.support_])), chosen.lam_, rtol=1e-3)
    assert psnr(chosen.coef_ * 7 / 1000) > 25


@pytest.mark.parametrize("kind", ["blur", "mri"])
def test_iht_keeps_the_mean_and_does_not_amplify_noise(kind):
    X, y, bad, psnr = scene(kind)
    signs = np.random.default_rng(1).choice([-1, 1], len(y))
    model = sc.RobustIHT(400, tol=1e-3, complex_valued=kind == "mri", **PLAIN)
    assert psnr(model.fit(X, y + 5 * bad * signs).coef_) > 25


@pytest.mark.parametrize("in_units", [False, True])
def test_a_sparse_signal_on_columns_of_very_different_norms(in_units):
    rng = np.random.default_rng(0)
    rows, norms = rng.choice(2048, 800, replace=False), 10 ** rng.uniform(-1, 1, 2048)
    X = LinearOperator(
        (800, 2048),
        lambda w: fft.dct(norms * w, norm="ortho")[rows],
        lambda v: norms * fft.idct(np.bincount(rows, v, 2048), norm="ortho"),
        dtype=float,
    )
    coef = np.zeros(2048)
    coef[rng.choice(2048, 15, replace=False)] = rng.choice([-1, 1], 15)
    coef /= norms if in_units else 1
    y = X @ coef + 3 + 1e-3 * rng.standard_normal(800)
    y[::20] += rng.standard_normal(40)
    model = sc.IterativeCauchyThresholding(loss="cauchy").fit(X, y)
    assert_allclose(model.coef_ * norms, coef * norms, atol=0.02)
    assert model.support_.sum() <= 30


def test_an_empty_answer_is_not_given_in_silence():
    X, y, bad, _ = scene("mri")
    y[bad] += 300 * np.random.default_rng(1).choice([-1, 1], bad.sum())
    with pytest.warns(UserWarning, match='held out.*loss="auto"'):
        sc.IterativeSoftThresholding(
            loss="squared_error", complex_valued=True, **PLAIN
        ).fit(X, y)


@pytest.mark.parametrize("size", [1e3, 1e300])
def test_a_spike_far_above_the_centre_of_k_space(size):
    X, y, bad, psnr = scene("mri")
    model = sc.IterativeSoftThresholding(loss="cauchy", complex_valued=True, **PLAIN)
    clean = psnr(model.fit(X, y).coef_)
    y[np.flatnonzero(bad)[-3:]] = size
    assert psnr(model.fit(X, y).coef_) > clean - 1
