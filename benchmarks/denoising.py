"""denoise_image beside median filters and biharmonic inpainting.

    python benchmarks/denoising.py [--side 256] [--seed 1] [--tuning-set]

PSNR is in dB, for images in [0, 1]. The median column takes the better of the 3 x 3 and
5 x 5 filters for each image. The denoiser's constants were tuned on crops of
TUNING_SET; the photographs reported by default played no part in that.
"""

import argparse
import time

import numpy as np
from scipy.ndimage import median_filter
from skimage import color, data, img_as_float
from skimage.restoration import inpaint_biharmonic

from sklearn_cauchy.image import denoise_image

TUNING_SET = ["camera", "astronaut", "grass", "coins", "page", "moon", "chelsea"]
HELD_OUT = [
    "coffee",
    "rocket",
    "stereo_motorcycle",
    "brick",
    "gravel",
    "text",
    "immunohistochemistry",
    "hubble_deep_field",
]
# A result equal to the truth counts as this much, so that means stay finite.
PSNR_CAP = 80


def replace(share, draw):
    def corrupt(image, rng):
        return np.where(rng.random(image.shape) < share, draw(rng, image.shape), image)

    return corrupt


def salt_and_pepper(share):
    return replace(share, lambda rng, shape: rng.integers(2, size=shape))


def random_valued(share):
    return replace(share, lambda rng, shape: rng.random(shape))


def cauchy(image, rng):
    return image + 0.02 * rng.standard_cauchy(image.shape)


def gaussian(image, rng):
    return image + 0.05 * rng.standard_normal(image.shape)


NOISES = {
    "salt and pepper, 20%": salt_and_pepper(0.2),
    "random-valued, 20%": random_valued(0.2),
    "Cauchy 0.02": cauchy,
    "Cauchy 0.02, clipped": lambda image, rng: cauchy(image, rng).clip(0, 1),
    "salt and pepper, 60%": salt_and_pepper(0.6),
    "random-valued, 40%": random_valued(0.4),
    "random-valued, 1%": random_valued(0.01),
    "Gaussian 0.05": gaussian,
    "none": lambda image, rng: image,
}
MASKS = {
    "50% at random": lambda rows, columns, rng: rng.random(rows.shape) < 0.5,
    "80% at random": lambda rows, columns, rng: rng.random(rows.shape) < 0.8,
    "lines 3 wide": lambda rows, columns, _: (rows % 30 > 26) | (columns % 45 > 41),
    "8 x 8 holes": lambda rows, columns, _: (
        (rows // 8 % 4 == 1) & (columns // 8 % 4 == 2)
    ),
    "24 x 24 holes": lambda rows, columns, _: (
        (rows // 24 % 3 == 1) & (columns // 24 % 3 == 1)
    ),
}


def load(name, side):
    """The middle of one of scikit-image's bundled photographs."""
    image = getattr(data, name)()
    image = img_as_float(image[0] if isinstance(image, tuple) else image)
    top, left = (max((length - side) // 2, 0) for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def psnr(estimate, truth):
    return -10 * np.log10(max(np.mean((estimate - truth) ** 2), 10 ** (-PSNR_CAP / 10)))


def print_header(title, peer):
    print(f"\n{title:24}{peer:>11}{'ours':>8}{'gain':>8}{'least gain':>12}{'least':>8}")


def print_row(label, scores):
    peer, ours = np.transpose(scores)
    gains = ours - peer
    print(
        f"{label:24}{peer.mean():11.2f}{ours.mean():8.2f}{gains.mean():+8.2f}"
        f"{gains.min():+12.2f}{ours.min():8.2f}",
        flush=True,
    )


def compare_denoising(title, images, noises, rng):
    print_header(title, "median")
    for label in noises:
        scores = []
        for image in images:
            noisy = NOISES[label](image, rng)
            medians = (median_filter(noisy, size, axes=(0, 1)) for size in (3, 5))
            ours = denoise_image(noisy, channel_axis=2 if image.ndim == 3 else None)
            scores.append((max(psnr(m, image) for m in medians), psnr(ours, image)))
        print_row(label, scores)


def compare_inpainting(images, rng):
    print_header("Missing pixels", "biharmonic")
    for label, make_mask in MASKS.items():
        scores = []
        for image in images:
            mask = make_mask(*np.indices(image.shape), rng)
            damaged = np.where(mask, 0, image)
            results = (
                inpaint_biharmonic(damaged, mask),
                denoise_image(damaged, mask=mask),
            )
            scores.append([psnr(result, image) for result in results])
        print_row(label, scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=256, help="of the central crops")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--tuning-set", action="store_true")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    names = TUNING_SET if options.tuning_set else HELD_OUT
    images = [load(name, options.side) for name in names]
    greys = [color.rgb2gray(image) if image.ndim == 3 else image for image in images]
    colours = [image for image in images if image.ndim == 3]

    print(f"Mean PSNR over {', '.join(names)}")
    compare_denoising("Noise, grey", greys, NOISES, rng)
    compare_denoising("Noise, colour", colours, [*list(NOISES)[:3], "none"], rng)
    compare_inpainting(greys, rng)

    noisy = cauchy(load("camera", 512), rng)
    print()
    for n_jobs in (1, 2):
        start = time.perf_counter()
        denoise_image(noisy, n_jobs=n_jobs)
        print(f"512 x 512, n_jobs={n_jobs}: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
