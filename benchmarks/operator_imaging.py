"""A 256 x 256 image from 30% of its randomised DCT measurements, 5% of them corrupted.

    python benchmarks/operator_imaging.py [FIGURE]

No matrix is formed. PyLops' FISTA gets the best weight from a grid, with hindsight.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pylops
from common import duration, print_table, psnr, timed
from pylops.optimization.sparsity import fista
from skimage import data, transform

import sklearn_cauchy as sc

SHAPE = 256, 256


def main(path):
    rng = np.random.default_rng(0)
    image = transform.resize(data.camera() / 255, SHAPE)
    size = image.size
    sensing = (
        pylops.Restriction(
            size, np.sort(rng.choice(size, int(0.3 * size), replace=False))
        )
        @ pylops.signalprocessing.DCT(size)
        @ pylops.Diagonal(rng.choice([-1.0, 1.0], size))
    )
    synthesis = pylops.signalprocessing.DWT2D(SHAPE, wavelet="db4", level=4).H
    X = sensing @ synthesis
    clean = sensing.matvec(image.ravel())
    y = clean + 10 * clean.std() * rng.standard_normal(len(clean)) * (
        rng.random(len(clean)) < 0.05
    )

    def picture(coef):
        return synthesis.matvec(coef).reshape(SHAPE)

    def best_fista(targets, weights):
        runs = [
            timed(lambda w=w: fista(X, targets, niter=200, eps=w, alpha=1.0)[0])
            for w in weights
        ]
        return max(runs, key=lambda run: psnr(image, picture(run[1])))

    def ours(estimator):
        return timed(lambda: estimator.set_params(fit_intercept=False).fit(X, y).coef_)

    results = {
        "FISTA, clean measurements": best_fista(clean, [0.003, 0.01, 0.03]),
        "FISTA": best_fista(y, [0.5, 1, 2, 3, 5, 8]),
        "IterativeSoftThresholding, Cauchy loss": ours(
            sc.IterativeSoftThresholding(loss="cauchy", tol=1e-3)
        ),
        "... lam=0.02, scale=0.05": ours(
            sc.IterativeSoftThresholding(0.02, loss="cauchy", scale=0.05, tol=1e-3)
        ),
        "IterativeCauchyThresholding, Cauchy loss": ours(
            sc.IterativeCauchyThresholding(loss="cauchy", tol=1e-3)
        ),
        "RobustIHT, K = 3000": ours(sc.RobustIHT(3000, tol=1e-3)),
        "RobustCoSaMP, K = 3000": ours(sc.RobustCoSaMP(3000, tol=1e-3)),
    }
    print_table(
        "Recovery through an operator",
        ["Method", "PSNR (dB)", "Time"],
        (
            [name, psnr(image, picture(coef)), duration(t)]
            for name, (t, coef) in results.items()
        ),
    )
    shown = {
        "Original": image,
        "FISTA": picture(results["FISTA"][1]),
        "Soft thresholding, Cauchy loss": picture(
            results["... lam=0.02, scale=0.05"][1]
        ),
    }
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    for ax, (title, pixels) in zip(axes, shown.items(), strict=True):
        ax.imshow(pixels, cmap="gray", vmin=0, vmax=1)
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("always")
    main(sys.argv[1] if len(sys.argv) > 1 else "operator_imaging.png")
