"""Pictures through four operators, with a twentieth of the measurements corrupted.

    python benchmarks/operator_imaging.py [side] [FIGURE]

The unknowns are wavelet coefficients. The measurements have a little Gaussian noise, and the
corrupted ones have noise of ten times their own spread. Our estimators run at their defaults,
but for the loss and fit_intercept=False; RobustIHT keeps a 14th of the coefficients, at
tol=1e-3. The peers take 200 steps and are tuned with hindsight, for the best picture:
PyLops' FISTA over its weight, and FISTA with Cauchy weights also over the scale that it
starts from, which then falls to the true noise level.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pylops
from common import print_table, psnr
from joblib import Parallel, delayed
from pylops.optimization.sparsity import fista
from scipy import fft, sparse
from skimage import data, transform

import sklearn_cauchy as sc

PICTURES = {
    "camera": lambda: data.camera() / 255,
    "phantom": data.shepp_logan_phantom,
    "astronaut": lambda: data.astronaut().mean(axis=2) / 255,
}
THRESHOLDS = [0.03, 0.1, 0.3, 1]  # in units of the noise
N_STEPS = 200


def frequencies(side):
    return np.hypot(*np.meshgrid(fft.fftfreq(side), fft.fftfreq(side)))


def deblurring(side, rng):
    response = np.exp(-2 * (2 * np.pi * frequencies(side)[:, : side // 2 + 1]) ** 2)

    def blur(pixels):
        return fft.irfft2(fft.rfft2(pixels.reshape(side, side)) * response).ravel()

    return pylops.FunctionOperator(blur, blur, side**2, side**2), 0.01


def fourier(side, rng):
    """A third of k-space, and all of its centre."""
    chance = (0.15 / frequencies(side).ravel().clip(min=1e-9)) ** 2
    seen = np.flatnonzero(rng.random(side**2) < chance)
    spectrum = pylops.signalprocessing.FFT2D((side, side), engine="scipy")
    return pylops.Restriction(side**2, seen, dtype=complex) @ spectrum, 0.01


def tomography(side, rng, n_angles=48):
    across, down = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    n_bins, pixels, views = int(1.42 * side) + 3, np.arange(side**2), []
    for angle in np.arange(n_angles) * np.pi / n_angles:
        bins, share = np.divmod(
            across * np.cos(angle) + down * np.sin(angle) + n_bins / 2, 1
        )
        places = np.r_[bins, bins + 1].astype(int), np.r_[pixels, pixels]
        views.append(sparse.csr_array((np.r_[1 - share, share], places)))
    rays = sparse.vstack(views).tocsr() / np.sqrt(n_angles * side)
    rays = rays[np.diff(rays.indptr) > 0]
    return pylops.FunctionOperator(rays.dot, rays.T.tocsr().dot, *rays.shape), 0.003


def randomised_dct(side, rng):
    size = side**2
    seen = np.sort(rng.choice(size, int(0.3 * size), replace=False))
    signs = pylops.Diagonal(rng.choice([-1.0, 1.0], size))
    return pylops.Restriction(size, seen) @ pylops.signalprocessing.DCT(
        size
    ) @ signs, 0.01


PROBLEMS = {
    "Deblurring": deblurring,
    "Fourier": fourier,
    "Tomography": tomography,
    "Random DCT": randomised_dct,
}


def cauchy_fista(X, y, threshold, first_scale, noise):
    coef = ahead = np.zeros(X.shape[1], y.dtype)
    scales = np.geomspace(first_scale, noise, N_STEPS // 2)
    for step in range(N_STEPS):
        residual = y - X.matvec(ahead)
        width = 2.385 * scales[min(step, len(scales) - 1)]
        moved = ahead + X.rmatvec(residual / (1 + np.abs(residual / width) ** 2))
        new = moved * np.maximum(1 - threshold / np.abs(moved).clip(min=1e-300), 0)
        coef, ahead = new, new + step / (step + 3) * (new - coef)
    return coef


def compare(problem, picture, side):
    """The PSNR of each method, the products of ours, and three pictures."""
    warnings.simplefilter("always")
    rng, image = (
        np.random.default_rng(0),
        transform.resize(PICTURES[picture](), (side, side)),
    )
    sensing, noise = PROBLEMS[problem](side, rng)
    synthesis = pylops.signalprocessing.DWT2D(
        (side, side), wavelet="db4", level=4, dtype=sensing.dtype
    ).H
    X, exact = sensing @ synthesis, sensing.matvec(image.ravel())
    is_complex = np.iscomplexobj(exact)

    def gaussian():
        parts = rng.standard_normal((2, len(exact)))
        return (parts[0] + 1j * parts[1]) / 2**0.5 if is_complex else parts[0]

    clean = exact + noise * gaussian()
    dirty = clean + 10 * exact.std() * gaussian() * (rng.random(len(exact)) < 0.05)

    def pixels(coef):
        return synthesis.matvec(coef).reshape(side, side).real

    def best(coefs):
        return max(map(pixels, coefs), key=lambda found: psnr(image, found))

    def plain(y, thresholds):
        return best(
            fista(X, y, niter=N_STEPS, eps=2 * t, alpha=1.0)[0] for t in thresholds
        )

    def ours(estimator, y):
        X.reset_count()
        estimator.set_params(
            loss="cauchy", fit_intercept=False, complex_valued=is_complex
        )
        found = pixels(estimator.fit(X, y).coef_)
        products.append(X.matvec_count + X.rmatvec_count)
        return found

    products, thresholds = [], noise * np.array(THRESHOLDS)
    found = [
        plain(clean, thresholds),
        ours(sc.IterativeSoftThresholding(), clean),
        plain(dirty, dirty.std() * np.array([0.1, 0.4, 1.5])),
        best(
            cauchy_fista(X, dirty, threshold, first, noise)
            for threshold in thresholds
            for first in (np.abs(dirty).max(), exact.std())
        ),
        ours(sc.IterativeSoftThresholding(), dirty),
        ours(sc.IterativeCauchyThresholding(), dirty),
        ours(sc.RobustIHT(side**2 // 14, tol=1e-3), dirty),
    ]
    scores = [f"{psnr(image, each):.1f}" for each in found]
    return [problem, picture, *scores, max(products[:2])], found[2:5]


def main(side, path):
    cases = [(problem, picture) for problem in PROBLEMS for picture in PICTURES]
    jobs = (delayed(compare)(*case, side) for case in cases)
    rows, pictures = zip(*Parallel(-1)(jobs), strict=True)
    header = [
        "Clean: FISTA",
        "IST",
        "Dirty: FISTA",
        "Cauchy FISTA",
        "IST",
        "ICT",
        "IHT",
    ]
    print_table("PSNR in dB", ["Operator", "Picture", *header, "Products"], rows)
    figure, axes = plt.subplots(3, 4, figsize=(9, 7.1), layout="constrained")
    for column, place in zip(axes.T, [0, 4, 8, 9], strict=True):
        for ax, shown in zip(column, pictures[place], strict=True):
            ax.imshow(shown, cmap="gray", vmin=0, vmax=1)
            ax.set(xticks=[], yticks=[])
        column[0].set_title(cases[place][0])
    axes[0, 0].set_ylabel("FISTA, tuned")
    axes[1, 0].set_ylabel("Cauchy FISTA, tuned")
    axes[2, 0].set_ylabel("IST, untuned")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(
        int(sys.argv[1]) if len(sys.argv) > 1 else 128,
        sys.argv[2] if len(sys.argv) > 2 else "operator_imaging.png",
    )
