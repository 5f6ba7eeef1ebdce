"""The stages of :func:`sklearn_cauchy.denoise_image`."""
