"""`sharpen`: forward-and-backward diffusion."""
