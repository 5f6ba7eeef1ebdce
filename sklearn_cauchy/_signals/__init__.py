"""The stages of denoise_signal."""
