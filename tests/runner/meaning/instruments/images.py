"""What the tests of microscopes, telescopes and scanners share."""

import numpy as np

BLUR = {"stage": "presmooth", "sigma": 1}
VALUES = np.random.default_rng(0).integers(40, 250, (2, 3, 16, 24), "u1")
MOSAIC = (
    np.random.default_rng(0).poisson(np.tile([[900, 500], [500, 200]], (40, 45)))[:79].astype("u2")
)
