"""Trains the networks that set the diffusivity of `denoise`. See docs/model-card.md."""
