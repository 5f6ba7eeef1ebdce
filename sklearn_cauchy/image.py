"""Whole images: denoising, reconstruction from coded patches, and features."""

from ._imaging.denoise import NoiseLaw, denoise_image, estimate_noise
from ._imaging.features import PatchFeatures
from ._imaging.reconstruct import reconstruct_image

__all__ = [
    "NoiseLaw",
    "PatchFeatures",
    "denoise_image",
    "estimate_noise",
    "reconstruct_image",
]
