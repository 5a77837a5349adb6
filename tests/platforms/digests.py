"""Print a digest of the CPU's result for each check of `pipeline devices`. It needs only NumPy."""

import hashlib

import numpy as np

from imdiffuse.runner._device_check import checks

for check in checks():
    print(
        hashlib.sha256(np.asarray(check.run(device="cpu")).tobytes()).hexdigest()[:16], check.name
    )
