"""Draw the before-and-after pictures of the README and the gallery. It needs the `bench` extra."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

DOCS = Path(__file__).parent


def noisy(image, sigma):
    noise = np.random.default_rng(0).normal(0, sigma, image.shape)
    return np.rint(image + noise).clip(0, 255).astype(np.uint8)


def underexposed(photo, exposure=0.06, photons=2500):
    """As a small sensor records it with this share of the light, if white is so many photons."""
    rng = np.random.default_rng(3)
    light = (photo / 255) ** 2.2 * exposure * photons
    noise = rng.poisson(light) - light + rng.normal(0, 0.7, light.shape)
    # Demosaicing spreads the noise over neighbouring pixels.
    noise = 1.6 * ndimage.gaussian_filter(noise, (0.55, 0.55, 0))
    return np.rint(255 * ((light + noise) / photons).clip(0, 1) ** (1 / 2.2)).astype(np.uint8)


def ridges():
    """Like a worn fingerprint."""
    y, x = np.mgrid[-150:150, -200:200]
    lines = np.cos(2 * np.pi * np.hypot(x + 25 * np.sin(y / 60), 0.8 * y) / 11)
    wear = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=x.shape), 1.5) < 0.15
    return noisy(128 + 100 * lines * wear, 25)


def cells():
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(24, 300, 400)), 8)
    field /= field.std()
    return noisy(50 + 60 * (field > 0.6) + 110 * np.exp(-(((field - 0.6) / 0.12) ** 2)), 35)


INPUTS = {
    "enhance": data.coffee,
    "low-light": lambda: underexposed(data.chelsea()[:, 20:420], 0.04),
    "equalise": lambda: data.rocket()[60:360, 120:520],
    "denoise": lambda: noisy(data.astronaut()[:300, 40:440], 25),
    "denoise-volume": cells,
    "sharpen": lambda: ndimage.gaussian_filter(data.astronaut()[:300, 40:440], (1, 1, 0)),
    "coherence": ridges,
    "cartoon": lambda: data.chelsea()[:, 20:420],
}


def draw(name, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("pipeline"), "run", *arguments, "-q"]
        sheet = Path(folder, "sheet.png")
        subprocess.run([*command, "-o", Path(folder, "out.tif"), "--compare", sheet], check=True)
        Image.open(sheet).save(DOCS / "images" / f"{name}.jpg", quality=90, subsampling=0)


Image.fromarray(underexposed(data.coffee())).save(DOCS.parent / "configs" / "dark-coffee.png")
draw("example", DOCS.parent / "configs" / "enhance.yaml")
with tempfile.TemporaryDirectory() as folder:
    for preset, make in INPUTS.items():
        source, image = Path(folder, "in.tif"), make()
        axes = "ZYX" if preset == "denoise-volume" else "YXS"[: image.ndim]
        tifffile.imwrite(source, image, imagej=True, metadata={"axes": axes})
        draw(preset, preset, source)
