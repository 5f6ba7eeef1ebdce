"""restore_image beside total variation and scikit-image's deconvolutions.

    python benchmarks/restoration.py [side]

PSNR is in dB, for pictures in [0, 1]. Total variation is told that range and the kind of noise,
takes 200 steps, and counts at its best weight for each picture. Richardson-Lucy counts at its
best number of steps. It and the Wiener filter get a mirrored border, and the better of the data
as they are and after a median filter.
"""

import io
import sys
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from common import print_table, psnr, race
from denoising import HELD_OUT, drawings, load
from joblib import Parallel, delayed
from operator_imaging import fourier, tomography
from PIL import Image
from scipy.ndimage import gaussian_filter, median_filter
from scipy.signal import fftconvolve
from scipy.sparse.linalg import LinearOperator
from skimage import color, data, restoration, transform

from sklearn_cauchy import denoise_image, restore_image

REACH, SIGMA, N_STEPS = 7, 0.01, 200
INNER = np.s_[REACH:-REACH, REACH:-REACH]


def defocus(size=1.0):
    return gaussian_filter(np.pad([[1.0]], REACH), 1.6 * size, mode="constant")


def shake(size=1.0):
    """A bent stroke, 11 pixels long"""
    along, edges = np.linspace(-1, 1, 500), np.arange(-REACH, REACH + 2) - 0.5
    path = size * (2.5 * along + 2 * along**2 - 0.7), size * 5 * along
    return np.histogram2d(*path, (edges, edges))[0] / len(along)


def impulses(y, rng):
    return np.where(
        rng.random(y.shape) < 0.1, rng.random(y.shape), rng.normal(y, SIGMA)
    )


def jpeg(y, rng):
    file, pixels = io.BytesIO(), np.rint(255 * rng.normal(y, SIGMA).clip(0, 1))
    Image.fromarray(pixels.astype(np.uint8)).save(file, "JPEG", quality=80)
    return np.array(Image.open(file)) / 255


NOISES = {
    "Gaussian": lambda y, rng: rng.normal(y, SIGMA),
    "impulses": impulses,
    "Cauchy": lambda y, rng: y + SIGMA * rng.standard_cauchy(y.shape),
}


class Problem(NamedTuple):
    """The operator has a norm of about 1. ``psf`` is None for a scan."""

    operator: Any
    y: np.ndarray
    scene: np.ndarray
    psf: Any
    has_outliers: bool

    def score(self, picture):
        truth = self.scene if self.psf is None else self.scene[INNER]
        return psnr(truth, picture.clip(0, 1))


def blurred(blur, noise, told_size=1.0):
    def make(scene, rng):
        y, psf = noise(fftconvolve(scene, blur(), "valid"), rng), blur(told_size)
        operator = LinearOperator(
            (y.size, scene.size),
            lambda x: fftconvolve(x.reshape(scene.shape), psf, "valid"),
            lambda v: fftconvolve(v.reshape(y.shape), np.flip(psf)),
            dtype=float,
        )
        return Problem(operator, y, scene, psf, noise not in (NOISES["Gaussian"], jpeg))

    return make


def mri(scene, rng):
    operator, _ = fourier(len(scene), rng)
    sizes = np.where(rng.random(operator.shape[0]) < 0.02, 3, SIGMA) / 2**0.5
    noise = sizes * (rng.standard_normal((len(sizes), 2)) @ [1, 1j])
    return Problem(operator, operator.matvec(scene.ravel()) + noise, scene, None, True)


def ct(scene, rng):
    operator, _ = tomography(len(scene), rng)
    y = operator.matvec(scene.ravel())
    zingers = (rng.random(len(y)) < 0.02) * rng.uniform(0.2, 1, len(y))
    return Problem(
        operator, y + y.max() * rng.normal(zingers, 0.005), scene, None, True
    )


BLURS = {"Defocus": defocus, "Shake": shake}
PROBLEMS = {
    **{
        f"{blur}, {noise}": blurred(BLURS[blur], NOISES[noise])
        for blur, noise in product(BLURS, NOISES)
    },
    "MRI, 2% spikes": mri,
    "CT, 2% zingers": ct,
    **{f"{name}, JPEG": blurred(blur, jpeg) for name, blur in BLURS.items()},
    **{
        f"{name}, told 20% too {word}": blurred(blur, NOISES["Gaussian"], size)
        for name, blur in BLURS.items()
        for word, size in [("wide", 1.2), ("narrow", 0.8)]
    },
}


def total_variation(problem, weight):
    """Chambolle and Pock's method, with absolute errors if there are outliers."""
    A, y, is_scan = problem.operator, problem.y.ravel(), problem.psf is None
    x = np.full(problem.scene.shape, 0.4)
    if not is_scan:
        x = np.pad(median_filter(problem.y, 3).clip(0, 1), REACH, "edge")
    is_ct = is_scan and y.dtype != complex
    step, share = (1.0, 0.8) if is_ct else (0.05 / max(weight, 0.05) ** 0.5, 0.5)
    ahead, duals, flows = x, np.zeros_like(y), np.zeros((2, *x.shape))
    for _ in range(N_STEPS):
        duals = duals + share / step * (A.matvec(ahead.ravel()) - y)
        duals /= (
            abs(duals).clip(1) if problem.has_outliers else 1 + SIGMA * share / step
        )
        for axis in (0, 1):
            steps = np.diff(ahead, axis=axis, append=np.take(ahead, [-1], axis))
            flows[axis] += (1 - share) / (8 * step) * steps
        flows /= (np.hypot(*flows) / weight).clip(1)
        spread = sum(np.diff(flows[axis], axis=axis, prepend=0) for axis in (0, 1))
        new = (x - step * (A.rmatvec(duals).real.reshape(x.shape) - spread)).clip(0, 1)
        x, ahead = new, 2 * new - x
    return x if is_scan else x[INNER]


def best_total_variation(problem):
    score = cache(lambda k: problem.score(total_variation(problem, 0.1 * 1.6**k)))
    k = 0
    while abs(k) < 8 and (best := max(k, k - 1, k + 1, key=score)) != k:
        k = best
    return score(k)


def best_of(problem, deconvolutions):
    border, y = 2 * REACH, problem.y.clip(0, 1)
    return max(
        problem.score(
            f(np.pad(picture, border, "symmetric"))[(slice(border, -border),) * 2]
        )
        for picture in (y, median_filter(y, 3))
        for f in deconvolutions
    )


def scores(make, scene, seed):
    """Ours, total variation, Wiener, Richardson-Lucy, and the observed picture."""
    problem = make(scene, np.random.default_rng(seed))
    y, psf, peer = problem.y, problem.psf, best_total_variation(problem)
    if psf is None:
        ours = restore_image(y, operator=problem.operator, shape=scene.shape)
        return problem.score(ours), peer, np.nan, np.nan, np.nan
    wiener = [lambda x: restoration.unsupervised_wiener(x, psf, rng=0)[0]]
    lucy = [
        lambda x, n=n: restoration.richardson_lucy(x, psf, n) for n in (2, 5, 12, 30)
    ]
    others = best_of(problem, wiener), best_of(problem, lucy), problem.score(y)
    return problem.score(restore_image(y, psf)), peer, *others


def rows(photographs, graphics):
    count = len(photographs)
    for seed, (name, make) in enumerate(PROBLEMS.items()):
        jobs = (
            delayed(scores)(make, scene, (seed, index))
            for index, scene in enumerate(photographs + graphics)
        )
        table = np.array(Parallel(-1)(jobs))
        means = ["-" if np.isnan(m) else f"{m:.1f}" for m in table[:count].mean(axis=0)]
        gains = table[:, 0] - table[:, 1]
        summary = [f(g) for g in np.split(gains, [count]) for f in (np.mean, min)]
        yield [name, *means[::-1], *(f"{gain:+.1f}" for gain in summary)]


def time_rows():
    rng, scene = np.random.default_rng(0), data.camera() / 255
    for name, noise in NOISES.items():
        y = noise(fftconvolve(np.pad(scene, REACH, "edge"), shake(), "valid"), rng)
        noisy = rng.normal(scene, 0.06)
        (ours, _), (unit, _) = race(
            lambda y=y: restore_image(y, shake()), lambda x=noisy: denoise_image(x)
        )
        yield [name, f"{ours:.1f} s", f"{ours / unit:.1f}"]


if __name__ == "__main__":
    side = int(sys.argv[1]) if len(sys.argv) > 1 else 128
    loaded = (load(name, side) for name in HELD_OUT)
    photographs = [color.rgb2gray(x) if x.ndim == 3 else x for x in loaded]
    graphics = [transform.resize(data.shepp_logan_phantom(), (side, side))]
    graphics += [x[:side, :side] for _, x in drawings(np.random.default_rng(0))]
    methods = ["Observed", "Lucy", "Wiener", "TV", "Ours"]
    header = ["Problem", *methods, "Gain", "Least", "Drawings", "Least"]
    print_table("PSNR in dB", header, rows(photographs, graphics))
    print_table("512 x 512", ["Noise", "Time", "Over denoise_image"], time_rows())
