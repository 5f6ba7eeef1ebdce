"""Pictures from blurred or indirect measurements, with the denoiser as their prior."""
