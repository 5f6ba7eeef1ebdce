"""Whole images: denoising, restoration, reconstruction from coded patches, and features."""

from ._exports import claim_exports
from ._imaging.denoise import NoiseLaw, denoise_image, estimate_noise
from ._imaging.features import PatchFeatures
from ._imaging.reconstruct import reconstruct_image
from ._imaging.restore import restore_image

__all__ = [
    "NoiseLaw",
    "PatchFeatures",
    "denoise_image",
    "estimate_noise",
    "reconstruct_image",
    "restore_image",
]


claim_exports(globals())
