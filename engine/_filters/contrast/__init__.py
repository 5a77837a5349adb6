"""`enhance_contrast`: stable backward diffusion, globally and in windows."""
