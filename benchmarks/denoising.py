"""denoise_image beside non-local means, median filters and biharmonic inpainting.

    python benchmarks/denoising.py [--side 256] [--seed 1] [--tuning-set]
                                   [--standard FOLDER] [--figure FILE]

PSNR is in dB, for images in [0, 1]. The peers are told the kind and the level of the noise,
and their best setting counts for each picture. The denoiser's constants were tuned on crops
of TUNING_SET. FOLDER holds cameraman.png, house.png and peppers.png of Set12.
"""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import print_table
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import median_filter
from skimage import color, data, img_as_float, io
from skimage.restoration import denoise_nl_means, inpaint_biharmonic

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


def gaussian(sigma):
    return lambda image, rng: image + sigma / 255 * rng.standard_normal(image.shape)


def mixed(image, rng):
    return salt_and_pepper(0.3)(gaussian(20)(image, rng), rng)


def clipped(noise):
    return lambda image, rng: noise(image, rng).clip(0, 1)


def channel_axis(image):
    return 2 if image.ndim == 3 else None


def ours(noisy):
    return denoise_image(noisy, channel_axis=channel_axis(noisy))


# A peer is a list of steps, and a step gives an image's results at several settings.
def median(noisy):
    return [median_filter(noisy, size, axes=(0, 1)) for size in (3, 5)]


def means(*sigmas):
    return lambda noisy: [
        denoise_nl_means(
            noisy, size, reach, h * sigma, sigma=sigma, channel_axis=channel_axis(noisy)
        )
        for sigma in np.divide(sigmas, 255)
        for size, reach in [(5, 6), (7, 11)]
        for h in (0.4, 0.6, 0.8)
    ]


def biharmonic(noisy):
    """Inpainting of the pixels that are 0 or 1"""
    planes = np.moveaxis(np.atleast_3d(noisy), 2, 0)
    filled = [inpaint_biharmonic(plane, np.isin(plane, [0, 1])) for plane in planes]
    return [np.dstack(filled).reshape(noisy.shape)]


def best_result(steps, noisy, truth):
    results = [noisy]
    for step in steps:
        results = [result for image in results for result in step(image)]
    return max(results, key=partial(psnr, truth=truth))


MEDIAN, BIHARMONIC = {"Median": [median]}, {"Biharmonic": [biharmonic]}
FOR_CAUCHY = {"Median, NL means": [median, means(2, 5)]}
FOR_MIXED = {
    "Median, NL means": [median, means(10, 20)],
    "Biharmonic, NL means": [biharmonic, means(15, 20)],
}
NOISES = {
    **{f"Gaussian {s}": (gaussian(s), {"NL means": [means(s)]}) for s in (10, 25, 50)},
    "Gaussian 25, clipped": (clipped(gaussian(25)), {"NL means": [means(25)]}),
    "Mixed": (mixed, FOR_MIXED),
    "Mixed, clipped": (clipped(mixed), FOR_MIXED),
    "Salt and pepper, 20%": (salt_and_pepper(0.2), BIHARMONIC),
    "Salt and pepper, 60%": (salt_and_pepper(0.6), BIHARMONIC),
    "Random-valued, 1%": (random_valued(0.01), MEDIAN),
    "Random-valued, 20%": (random_valued(0.2), MEDIAN),
    "Random-valued, 40%": (random_valued(0.4), MEDIAN),
    "Cauchy 0.02": (cauchy, FOR_CAUCHY),
    "Cauchy 0.02, clipped": (clipped(cauchy), FOR_CAUCHY),
    "None": (lambda image, rng: image, {"Nothing": []}),
}
IN_COLOUR = [
    "Gaussian 25",
    "Mixed, clipped",
    "Salt and pepper, 20%",
    "Random-valued, 20%",
    "Cauchy 0.02",
    "None",
]
# BM3D and WNNM at sigma 25, from the table in the GitHub repository hellloxiaotian/ECNDNet
PUBLISHED = {
    "cameraman": (29.45, 29.64),
    "house": (32.85, 33.22),
    "peppers": (30.16, 30.42),
}
MASKS = {
    "50% at random": lambda rows, columns, rng: rng.random(rows.shape) < 0.5,
    "80% at random": lambda rows, columns, rng: rng.random(rows.shape) < 0.8,
    "Lines 3 wide": lambda rows, columns, _: (rows % 30 > 26) | (columns % 45 > 41),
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


def summary(label, peer_name, theirs, own):
    gains = np.subtract(own, theirs)
    averages = f"{np.mean(theirs):.2f}", f"{np.mean(own):.2f}"
    return [label, peer_name, *averages, f"{gains.mean():+.2f}", f"{gains.min():+.2f}"]


def denoising_rows(images, labels, seed):
    for label in labels:
        noise, peers = NOISES[label]
        rng = np.random.default_rng(seed)
        pairs = [(noise(image, rng), image) for image in images]
        own = [psnr(ours(noisy), image) for noisy, image in pairs]
        for name, steps in peers.items():
            theirs = [psnr(best_result(steps, *pair), pair[1]) for pair in pairs]
            yield summary(label, name, theirs, own)


def inpainting_rows(images, seed):
    for label, make_mask in MASKS.items():
        rng, theirs, own = np.random.default_rng(seed), [], []
        for image in images:
            mask = make_mask(*np.indices(image.shape), rng)
            damaged = np.where(mask, 0, image)
            theirs.append(psnr(inpaint_biharmonic(damaged, mask), image))
            own.append(psnr(denoise_image(damaged, mask=mask), image))
        yield summary(label, "Biharmonic", theirs, own)


def standard_rows(folder, seed):
    """The mean of five draws, since a single one is off by 0.05 dB or so."""
    rng = np.random.default_rng(seed)
    for name, published in PUBLISHED.items():
        image = io.imread(folder / f"{name}.png") / 255
        own = np.mean([psnr(ours(gaussian(25)(image, rng)), image) for _ in range(5)])
        yield [name, *(f"{figure:.2f}" for figure in (own, *published))]


def drawings(rng):
    """Black on white, 256 pixels a side"""
    for name, fineness in [("Thin lines, two levels", 1), ("Thin lines, smoothed", 4)]:
        sheet = Image.new("L", (256 * fineness,) * 2, 255)
        pen = ImageDraw.Draw(sheet)
        for draw in [pen.ellipse, pen.rectangle] * 3:
            corner = 200 * rng.random(2)
            box = fineness * np.append(corner, corner + rng.uniform(5, 60, 2))
            draw(box.tolist(), outline=0, width=fineness)
        for ends in 256 * fineness * rng.random((10, 4)):
            pen.line(ends.tolist(), 0, fineness)
        yield name, np.asarray(sheet.reduce(fineness)) / 255
    for name, mode in [
        ("Small print, two levels", "1"),
        ("Small print, smoothed", "L"),
    ]:
        sheet = Image.new("L", (256, 256), 255)
        pen = ImageDraw.Draw(sheet)
        pen.fontmode = mode
        words = "Pack my box with five dozen liquor jugs, 0123456789. " * 2
        for top in range(0, 256, 17):
            pen.text((-top // 2, top), words, 0, ImageFont.load_default(12))
        yield name, np.asarray(sheet) / 255


def drawing_rows(seed):
    rng = np.random.default_rng(seed)
    for name, image in drawings(rng):
        kept = np.mean(np.abs(ours(image) - image)[image < 0.5] < 0.25)
        noises = salt_and_pepper(0.05), random_valued(0.05), clipped(gaussian(25))
        damaged = [noise(image, rng) for noise in noises]
        changes = [
            f"{psnr(y, image):.1f} to {psnr(ours(y), image):.1f}" for y in damaged
        ]
        yield [name, f"{100 * kept:.1f}%", *changes]


def draw_figure(path, seed):
    rng = np.random.default_rng(seed)
    cases = {"Gaussian 25, clipped": "coffee", "Mixed, clipped": "stereo_motorcycle"}
    figure, axes = plt.subplots(2, 4, figsize=(11, 6), layout="constrained")
    for row, (label, photograph) in zip(axes, cases.items(), strict=True):
        image, (noise, peers) = load(photograph, 128), NOISES[label]
        noisy, name = noise(image, rng), list(peers)[-1]
        theirs = best_result(peers[name], noisy, image)
        shown = {
            "Original": image,
            label: noisy,
            name: theirs,
            "denoise_image": ours(noisy),
        }
        for ax, (title, picture) in zip(row, shown.items(), strict=True):
            score = "" if picture is image else f": {psnr(picture, image):.1f} dB"
            ax.imshow(picture.clip(0, 1), interpolation="nearest")
            ax.set_title(title + score, fontsize=10)
            ax.set_axis_off()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=256, help="of the central crops")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--tuning-set", action="store_true")
    parser.add_argument("--standard", type=Path)
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    seed, names = options.seed, TUNING_SET if options.tuning_set else HELD_OUT
    images = [load(name, options.side) for name in names]
    greys = [color.rgb2gray(image) if image.ndim == 3 else image for image in images]
    colours = [image for image in images if image.ndim == 3]

    print(f"Mean PSNR over {', '.join(names)}\n")
    header = ["Damage", "Peer", "Theirs", "Ours", "Gain", "Least gain"]
    print_table("Grey", header, denoising_rows(greys, NOISES, seed))
    print_table("Colour", header, denoising_rows(colours, IN_COLOUR, seed))
    print_table("Missing pixels", header, inpainting_rows(greys, seed))
    noises = ["Salt and pepper, 5%", "Random-valued, 5%", "Gaussian 25, clipped"]
    print_table("Drawings", ["Drawing", "Ink kept", *noises], drawing_rows(seed))
    if options.standard:
        rows = standard_rows(options.standard, seed)
        print_table("Gaussian 25", ["Picture", "Ours, blind", "BM3D", "WNNM"], rows)
    if options.figure:
        draw_figure(options.figure, seed)


if __name__ == "__main__":
    main()
