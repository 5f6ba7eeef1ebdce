"""Tables 1 and 2 and Figure 4 of Mayo, Holmes and Achim, with the default solver and OMP.

    python benchmarks/thresholding_paper.py DATA_FOLDER [--figure FILE] [--quick]

The folder holds mnist500.npz and att_faces50.npz, each with an array `images` of uint8.
The atoms are those of kind="dct2". PSNR is that of the image averaged from all its coded
patches, and its mean is given.
--quick makes the paper's tables and figure from a tenth of each set, and from the single
images at half size. The comparison at 4% non-zeros always uses everything.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import patches_of, print_table, psnr, solve_for_share
from skimage import color, data, transform
from sklearn.exceptions import ConvergenceWarning

import sklearn_cauchy as sc

# The paper's PSNR and % non-zeros for IHT, IST and ICT; camera stands in for Lena.
TABLE_1 = {
    "MNIST": [(50.70, 85.07), (50.68, 85.06), (50.70, 83.83)],
    "Faces": [(47.39, 98.14), (47.38, 99.99), (47.31, 75.6)],
    "Camera": [(47.26, 99.80), (47.26, 99.98), (47.26, 95.18)],
    "Shepp-Logan": [(53.77, 41.99), (53.76, 44.74), (53.77, 41.12)],
}
TABLE_2 = {
    "MNIST": [(19.52, 3.87), (13.95, 2.62), (19.50, 3.87)],
    "Faces": [(24.02, 4.12), (13.59, 1.66), (23.99, 4.11)],
    "Camera": [(26.92, 4.08), (13.67, 1.64), (26.87, 4.07)],
    "Shepp-Logan": [(24.61, 1.40), (17.78, 0.72), (14.07, 0.03)],
}
ISTA = {"solver": "ista", "step_size": 0.005, "max_iter": 200, "tol": 0}
# Each method as a function of one parameter, and the range over which that is searched.
# At gamma = 0 the paper's prox gives exact zeros, so its count needs no tolerance.
METHODS = {
    "IHT": (lambda lam: sc.IterativeHardThresholding(lam, **ISTA), (1e-9, 3)),
    "IST": (lambda lam: sc.IterativeSoftThresholding(lam, **ISTA), (1e-5, 20)),
    "ICT": (
        lambda lam: sc.IterativeCauchyThresholding(
            lam, 0.0, root="largest", prune=False, **ISTA
        ),
        (2.5e-10, 0.75),
    ),
    "Default ICT": (sc.IterativeCauchyThresholding, (1e-6, 0.3)),
    "OMP": (
        lambda tol: sc.RobustOMP(loss="squared_error", residual_tol=tol),
        (1e-2, 3),
    ),
}
PAPERS = ["IHT", "IST", "ICT"]


class Images:
    """A set of images of one size, coded together."""

    def __init__(self, images):
        self.images = np.array(images)
        self.patches = np.concatenate([patches_of(image) for image in images])
        some = np.random.default_rng(0).permutation(len(self.patches))[:2000]
        self.some = self.patches[some]

    def measure(self, estimator):
        """PSNR and % non-zeros."""
        coder = sc.DCTSparseCoder(estimator, kind="dct2", sparse_output=True, n_jobs=-1)
        codes = coder.fit_transform(self.patches)
        count, height, width = self.images.shape
        patches = coder.inverse_transform(codes).reshape(
            count, height - 7, width - 7, 8, 8
        )
        sums, covers = np.zeros(self.images.shape), np.zeros((height, width))
        for i, j in np.ndindex(8, 8):
            sums[:, i : i + height - 7, j : j + width - 7] += patches[..., i, j]
            covers[i : i + height - 7, j : j + width - 7] += 1
        quality = np.mean(list(map(psnr, self.images, sums / covers)))
        return quality, 100 * codes.nnz / np.prod(codes.shape)

    def at_share(self, method, percent):
        make, bounds = METHODS[method]

        def percent_at(value):
            coder = sc.DCTSparseCoder(make(value), kind="dct2", n_jobs=-1)
            return 100 * np.mean(coder.fit_transform(self.some) != 0)

        return self.measure(make(solve_for_share(percent_at, percent, *bounds)))

    def matched(self, percent):
        """The default solver and OMP, each interpolated to exactly that share."""
        for method in ["Default ICT", "OMP"]:
            quality, shares = zip(
                *(self.at_share(method, percent * f) for f in (0.93, 1.07)), strict=True
            )
            yield np.polyval(np.polyfit(shares, quality, 1), percent)


def cell(ours, published):
    return "{:.1f} at {:.1f}% ({:.1f} at {:.1f}%)".format(*ours, *published)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--figure", default="psnr_against_sparsity.png")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()

    sets = {
        "MNIST": np.load(options.folder / "mnist500.npz")["images"] / 255,
        "Faces": np.load(options.folder / "att_faces50.npz")["images"] / 255,
        "Camera": [data.camera() / 255],
        "Shepp-Logan": [data.shepp_logan_phantom()],
        "Astronaut": [color.rgb2gray(data.astronaut())],
        "Coffee": [color.rgb2gray(data.coffee())],
    }
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
    best, sparsest, matched = [], [], []
    for name, pictures in sets.items():
        ict, omp = Images(pictures).matched(4)
        matched.append([name, f"{ict:.2f}", f"{omp:.2f}", f"{ict - omp:+.2f}"])
        if name not in TABLE_1:
            continue
        if options.quick and len(pictures) > 1:
            pictures = pictures[: len(pictures) // 10]
        elif options.quick:
            pictures = [transform.rescale(pictures[0], 0.5)]
        images, ax = Images(pictures), axes[len(best)]
        best.append([name])
        sparsest.append([name])
        for method, (make, bounds) in METHODS.items():
            points = [images.measure(make(v)) for v in np.geomspace(*bounds, 5)]
            if method in PAPERS:
                first, second = (
                    table[name][PAPERS.index(method)] for table in (TABLE_1, TABLE_2)
                )
                points.append(images.at_share(method, second[1]))
                best[-1].append(cell(max(points), first))
                sparsest[-1].append(cell(points[-1], second))
            quality, shares = np.transpose(sorted(points, key=lambda point: point[1]))
            ax.semilogx(
                shares, quality, ".--" if method in PAPERS else ".-", label=method
            )
        ax.set(title=name, xlabel="% non-zeros", xlim=(0.3, 110))
    axes[0].set_ylabel("PSNR (dB)")
    axes[0].legend()
    figure.savefig(options.figure, dpi=80)
    print_table("Table 1, best PSNR: ours (the paper's)", ["Images", *PAPERS], best)
    print_table("Table 2, at the paper's sparsity", ["Images", *PAPERS], sparsest)
    print_table(
        "PSNR at 4% non-zeros", ["Images", "Default ICT", "OMP", "Gain"], matched
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    main()
