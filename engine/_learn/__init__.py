"""Fitting a model of `denoise` to examples, with NumPy and the CPU kernels alone."""
