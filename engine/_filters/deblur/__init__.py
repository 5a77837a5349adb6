"""`deblur`: a Wiener filter and the denoiser, in turns."""
