"""`denoise` with no arguments, beside peers at their best setting for each set of pictures.

No model was trained on these pictures. A peer's setting is searched on the central 160 by 160
pixels of each, and then used on the whole. Name methods as arguments to run only those.
"""

import sys
from functools import cache

import bm3d
import cv2
import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data, restoration

import imdiffuse
from benchmarks import common

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def layout(image):
    return {"channel_axis": -1} if image.ndim == 3 else {}


def block_matching(image, level):
    return 255 * (bm3d.bm3d_rgb if image.ndim == 3 else bm3d.bm3d)(image / 255, level / 255)


def non_local_means(image, level):
    stored = np.rint(image).clip(0, 255).astype(np.uint8)
    if image.ndim == 2:
        return cv2.fastNlMeansDenoising(stored, h=level)
    bgr = np.ascontiguousarray(stored[..., ::-1])
    return cv2.fastNlMeansDenoisingColored(bgr, h=level / 2, hColor=level / 2)[..., ::-1]


def total_variation(image, level):
    if image.ndim == 2:
        return restoration.denoise_tv_chambolle(image / 255, level / 255) * 255
    return (
        restoration.denoise_tv_chambolle(image @ OPPONENT.T / 255, level / 255, channel_axis=-1)
        @ OPPONENT
        * 255
    )


def gaussian(image, level):
    return ndimage.gaussian_filter(image, level / 16, axes=(0, 1))


OURS = {
    "denoise": lambda image: imdiffuse.denoise(image, **layout(image)),
    "tensor": lambda image: imdiffuse.denoise(image, model="tensor", **layout(image)),
}
PEERS = {
    "BM3D": block_matching,
    "NLM": non_local_means,
    "TV": total_variation,
    "Gaussian": gaussian,
}


def read(path):
    return iio.imread(path).astype(np.float32)


def real(kind):
    paths = sorted((common.sample_folder() / "noisy" / kind).glob("*_noisy.png"))
    return [(read(path), read(str(path).replace("_noisy", "_mean"))) for path in paths]


def quality(method, pairs):
    return np.mean([common.psnr(method(image).clip(0, 255), clean) for image, clean in pairs])


def best_level(method, pairs, start=20):
    """By climbing a ladder whose rungs are a factor of 1.25 apart."""

    def centre(image):
        top, left = (n // 2 - 80 for n in image.shape[:2])
        return image[top : top + 160, left : left + 160]

    crops, rung = [tuple(map(centre, pair)) for pair in pairs], 0
    score = cache(lambda rung: quality(lambda image: method(image, start * 1.25**rung), crops))
    for direction in (1, -1):
        while score(rung + direction) > score(rung):
            rung += direction
    return start * 1.25**rung


def row(name, sets):
    yield name
    for title, pairs in sets.items():
        if name in OURS:
            yield f"{quality(OURS[name], pairs):.2f}"
            continue
        # BM3D is told simulated noise, as in its published figures.
        told = name == "BM3D" and title.startswith("BSD68")
        level = 25 if told else best_level(PEERS[name], pairs)
        found = quality(lambda image, level=level: PEERS[name](image, level), pairs)
        yield f"{found:.2f} ({level:.3g})"


def main():
    names = sys.argv[1:] or [*OURS, *PEERS]
    berkeley = [read(path) for path in sorted((common.sample_folder() / "bsd68").glob("*.png"))]
    sets = {
        "microscope": real("microscope"),
        "camera": real("camera"),
        "BSD68, noise 25": [(common.noisy(u, 25, seed), u) for seed, u in enumerate(berkeley)],
    }
    common.table(
        "PSNR in dB (setting)", ("method", *sets), (list(row(name, sets)) for name in names)
    )
    if "denoise" in names:
        photos = [load() for load in (data.astronaut, data.coffee, data.chelsea, data.rocket)]
        rows = []
        for title, images in (("BSD68", berkeley), ("colour photos of scikit-image", photos)):
            # Rounded, as a file would be. An error of 0 counts as 60 dB.
            errors = [np.mean(np.square(np.rint(OURS["denoise"](u)) - u)) for u in images]
            scores = 10 * np.log10(255**2 / np.maximum(errors, 255**2 / 1e6))
            rows.append((title, scores.mean(), np.median(scores), scores.min()))
        common.table(
            "Clean photos against themselves, dB", ("set", "mean", "median", "least"), rows
        )


if __name__ == "__main__":
    main()
