"""Timing, pictures and tables for all benchmarks."""

import os
import platform
import time
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data

import imdiffuse
from imdiffuse.cpu import _machine

ROOT = Path(__file__).parent.parent


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turns(functions, rounds, budget=float("inf")):
    """The times of each function. They take turns, so that all meet the same machine load.

    A function drops out after two rounds once it has used `budget` seconds.
    """
    times = [[] for _ in functions]
    for repeat in range(rounds):
        for function, durations in zip(functions, times, strict=True):
            if repeat < 2 or sum(durations) < budget:
                time.sleep(0.03)  # The threads of the one before may still be spinning.
                durations.append(seconds(function))
    return times


def race(*functions, rounds=7, budget=12.0):
    """The best time of each function."""
    return [min(durations) for durations in in_turns(functions, rounds, budget)]


def speed_up(ours, theirs):
    """The median of the ratios of times from `in_turns`, and their range."""
    low, median, high = map(figure, np.quantile(np.divide(theirs, ours), (0, 0.5, 1)))
    return f"{median}; from {low} to {high}"


def tiled(image, *shape):
    """A picture repeated to this size. In a volume, each slice is shifted against the last."""
    if len(shape) == 3:
        plane = tiled(image, *shape[1:])
        return np.stack([np.roll(plane, z, (0, 1)) for z in range(shape[0])])
    margins = [(0, max(n - length, 0)) for n, length in zip(shape, image.shape, strict=False)]
    padded = np.pad(image, margins + [(0, 0)] * (image.ndim - 2), "symmetric")
    return np.ascontiguousarray(padded[: shape[0], : shape[1]])


def grey(image):
    return image.astype(np.float32) if image.ndim == 2 else imdiffuse.convert_colour(image, "luma")


def small_camera():
    """256 by 256, the size of the papers' pictures."""
    return np.rint(data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))).astype(np.float32)


def noisy(image, sigma, seed=0):
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


def underexposed(photo, exposure=0.06, photons=2500):
    """As a small sensor records it with this share of the light, if white is so many photons."""
    rng = np.random.default_rng(3)
    light = (photo / 255) ** 2.2 * exposure * photons
    noise = rng.poisson(light) - light + rng.normal(0, 0.7, light.shape)
    # Demosaicing spreads the noise over neighbouring pixels.
    noise = 1.6 * ndimage.gaussian_filter(noise, (0.55, 0.55, 0))
    return np.rint(255 * ((light + noise) / photons).clip(0, 1) ** (1 / 2.2)).astype(np.uint8)


def psnr(image, clean):
    return float(10 * np.log10(255**2 / np.mean(np.square(image - clean), dtype=float)))


def figure(value):
    """Three significant digits, with no exponent."""
    if isinstance(value, str | int):
        return str(value)
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def table(title, header, rows):
    """Print Markdown, row by row."""
    print(f"\n### {title}\n\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(figure, row)) + " |", flush=True)


def describe_machine():
    name = platform.processor()
    if Path("/proc/cpuinfo").exists():
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next((s.split(":")[1].strip() for s in lines if s.startswith("model name")), name)
    print(f"{name}, {_machine.default_threads()} threads, {_machine.instruction_set()}")


def sample_folder():
    if not os.environ.get("IMDIFFUSE_SAMPLES"):
        raise SystemExit(
            "This needs IMDIFFUSE_SAMPLES: a folder with photos/, bsd68/, nifti/ and noisy/."
        )
    return Path(os.environ["IMDIFFUSE_SAMPLES"])
