"""Whole images: denoising, reconstruction from coded patches, and features."""

from ._imaging.denoise import denoise_image
from ._imaging.features import PatchFeatures
from ._imaging.reconstruct import reconstruct_image

__all__ = ["PatchFeatures", "denoise_image", "reconstruct_image"]
