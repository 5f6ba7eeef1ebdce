"""denoise_image on the noise of instruments, beside non-local means and total variation.

    python benchmarks/instruments.py [side]

The peers are told the law, get the usual transform for it, and count at their best setting for
each picture. Times are over that of denoise_image on white noise.
"""

import sys

import numpy as np
from common import print_table, psnr, timed
from denoising import HELD_OUT, load
from scipy.ndimage import gaussian_filter, median_filter
from scipy.special import digamma, polygamma
from skimage.color import rgb2gray
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from sklearn_cauchy import denoise_image, estimate_noise

# A noise gives the noisy picture, and how a denoiser of white noise is used on it.


def additive(sigma, draw=lambda shape, rng: rng.standard_normal(shape)):
    def spoil(clean, rng):
        noise = draw(clean.shape, rng)
        noisy = clean + sigma * noise / noise.std()
        return noisy, lambda denoise: denoise(noisy, sigma)

    return spoil


def photons(white, read=0, hot_share=0):
    def spoil(clean, rng):
        counts = rng.normal(rng.poisson(white * clean), read)
        hot = rng.random(clean.shape) < hot_share
        counts += hot * white * rng.uniform(1, 5, clean.shape)
        roots = 2 * np.sqrt((counts + read**2 + 3 / 8).clip(0))
        if hot_share:
            usual = median_filter(roots, 3)
            roots = np.where(roots > usual + 4, usual, roots)

        def use(denoise):
            # Makitalo and Foi's closed form of the unbiased inverse
            d, root = denoise(roots, 1).clip(1.5**0.5), 1.5**0.5
            bias = root / (4 * d) - 11 / (8 * d**2) + 5 * root / (8 * d**3) - 1 / 8
            return (d**2 / 4 + bias - read**2) / white

        return counts / white, use

    return spoil


def speckle(clean, rng):
    noisy = clean.clip(1e-3) * rng.gamma(4, 1 / 4, clean.shape)
    sigma, bias = polygamma(1, 4) ** 0.5, digamma(4) - np.log(4)
    return noisy, lambda denoise: np.exp(denoise(np.log(noisy), sigma) - bias)


NOISES = {
    "Gaussian 3": ("gaussian", additive(3 / 255)),
    "1 photon": ("poisson", photons(1)),
    "4 photons": ("poisson", photons(4)),
    "30 photons": ("poisson", photons(30)),
    "Camera": ("poisson", photons(50, read=2, hot_share=0.01)),
    "Speckle, 4 looks": ("speckle", speckle),
    "Smeared": (
        "correlated",
        additive(0.06, lambda shape, rng: gaussian_filter(rng.normal(size=shape), 1)),
    ),
    "Stripes": (
        "correlated",
        additive(
            0.06,
            lambda shape, rng: rng.normal(rng.normal(size=(shape[0], 1)), 1, shape),
        ),
    ),
}
PEERS = [
    *(
        lambda y, sigma, h=h: denoise_nl_means(y, 5, 6, h * sigma, sigma=sigma)
        for h in (0.4, 0.6, 0.9, 1.4)
    ),
    *(
        lambda y, sigma, weight=weight: denoise_tv_chambolle(y, weight * sigma)
        for weight in (0.4, 0.7, 1.1, 1.7, 2.6)
    ),
]


def measure(kind, spoil, clean, rng):
    noisy, use = spoil(clean, rng)
    white = rng.normal(clean, 0.06)
    seconds, result = timed(lambda: denoise_image(noisy))
    return (
        max(psnr(clean, use(peer).clip(0, 1)) for peer in PEERS),
        psnr(clean, result.clip(0, 1)),
        abs(result.sum() / clean.sum() - 1),
        estimate_noise(noisy).kind == kind,
        seconds / timed(lambda: denoise_image(white))[0],
    )


def rows(images):
    for name, (kind, spoil) in NOISES.items():
        rng = np.random.default_rng(1)
        results = [measure(kind, spoil, clean, rng) for clean in images]
        theirs, ours, flux, named, times = np.transpose(results)
        gains = [
            f"{gain:+.2f}" for gain in (np.mean(ours - theirs), min(ours - theirs))
        ]
        found = f"{named.sum():.0f} of {len(named)}"
        yield [name, *gains, f"{flux.max():.1%}", found, f"{np.median(times):.1f}"]


if __name__ == "__main__":
    side = int(sys.argv[1]) if len(sys.argv) > 1 else 256
    loaded = (load(name, side) for name in HELD_OUT)
    greys = [rgb2gray(image) if image.ndim == 3 else image for image in loaded]
    header = ["Noise", "Gain", "Least gain", "Worst flux", "Law found", "Time"]
    print_table("Gains in dB", header, rows(greys))
