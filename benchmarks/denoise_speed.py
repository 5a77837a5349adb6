"""The time and the memory of `denoise`, beside peers."""

import tracemalloc
from functools import partial

import cv2
import numpy as np
from scipy import ndimage
from skimage import data

import imdiffuse
from benchmarks import common


def extra_copies(image, accuracy):
    """The peak memory of a call, with its result, in float32 copies of the image."""
    tracemalloc.start()
    imdiffuse.denoise(image, accuracy=accuracy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (4 * image.size)


def main():
    common.describe_machine()
    rgb = (
        np.rint(common.noisy(common.tiled(data.astronaut(), 1024, 1024), 25))
        .clip(0, 255)
        .astype(np.uint8)
    )
    grey = np.ascontiguousarray(rgb[..., 1])
    in_colour = partial(imdiffuse.denoise, rgb, channel_axis=-1)
    for title, ours, peer in [
        ("grey", partial(imdiffuse.denoise, grey), partial(cv2.fastNlMeansDenoising, grey)),
        ("RGB", in_colour, partial(cv2.fastNlMeansDenoisingColored, rgb, hColor=25)),
    ]:
        methods = {
            "denoise": ours,
            "accuracy fine": partial(ours, accuracy="fine"),
            "model trained": partial(ours, model="trained"),
            "OpenCV non-local means": partial(peer, h=25),
        }
        times = common.in_turns(methods.values(), rounds=9)
        rows = [
            (name, np.median(durations), common.speed_up(times[0], durations))
            for name, durations in zip(methods, times, strict=True)
        ]
        common.table(f"1024 by 1024, {title}", ("method", "median, s", "÷ denoise"), rows)
    dark = common.underexposed(common.tiled(data.coffee(), 3000, 4000))
    denoising, exposing = common.race(
        *(
            partial(filter, dark, channel_axis=-1)
            for filter in (imdiffuse.denoise, imdiffuse.expose)
        )
    )
    print(f"\nOn 12 MP of colour, expose takes {exposing / denoising:.2f} of the time of denoise")
    soft = ndimage.gaussian_filter(common.tiled(data.coffee(), 3000, 4000), (1.5, 1.5, 0))
    soft = np.rint(common.noisy(soft, 2)).clip(0, 255).astype(np.uint8)
    jobs = [
        partial(filter, soft, channel_axis=-1) for filter in (imdiffuse.denoise, imdiffuse.deblur)
    ]
    print(f"\nAnd deblur takes this many times: {common.speed_up(*common.in_turns(jobs, 5))}")
    for accuracy in ("fast", "fine"):
        copies = extra_copies(common.tiled(grey, 4000, 6000), accuracy)
        print(f"\nExtra memory at 24 MP with accuracy {accuracy}: {copies:.2f} copies")


if __name__ == "__main__":
    main()
