"""What the OpenCL kernels ask of a GPU, counted in real runs, and their time on the best device."""

import time
from functools import partial
from unittest import mock

import numpy as np
from skimage import data

import imdiffuse
from imdiffuse._network import running
from imdiffuse.opencl import _programs
from tests.traffic import counted

from . import common

SIDE = 1024
RGB = common.noisy(common.tiled(data.astronaut(), SIDE, SIDE), 15)
GREY = common.grey(RGB)
VOLUME = common.noisy(common.tiled(common.small_camera(), 64, 128, 128), 15)
PHOTO = RGB.clip(0, 255).astype(np.uint8)
JOBS = {
    "`diffuse(time=20)`": partial(imdiffuse.diffuse, GREY, 20),
    "`diffuse(time=20)`, volume": partial(imdiffuse.diffuse, VOLUME, 20),
    "`tv_flow(time=5)`": partial(imdiffuse.tv_flow, GREY, 5),
    "`sharpen(time=1)`": partial(imdiffuse.sharpen, GREY, 1),
    "`denoise`, tensor, grey": partial(imdiffuse.denoise, GREY, model="tensor"),
    "`denoise`, tensor, RGB": partial(imdiffuse.denoise, RGB, model="tensor", channel_axis=2),
    "`denoise`, grey": partial(imdiffuse.denoise, GREY),
    "`denoise`, RGB": partial(imdiffuse.denoise, RGB, channel_axis=2),
    "exact local contrast, radius 30": partial(imdiffuse.enhance_contrast, GREY, 0.4, radius=30),
    "exact local contrast, radius 120": partial(imdiffuse.enhance_contrast, GREY, 0.4, radius=120),
    "the preset `enhance`": partial(imdiffuse.load_pipeline("enhance").apply, PHOTO),
}


def counts():
    for name, job in JOBS.items():
        job(device="opencl")  # The first call also probes the device.
        with counted() as traffic:
            job(device="opencl")
        moved = (round(nbytes / SIDE**2) for nbytes in (traffic.once, traffic.with_margins))
        yield name, traffic.launches, *moved, traffic.largest / SIDE**2


def host_time():
    """Of the thread that launches. The driver computes on others, and waiting takes no time."""
    photo, spent, run = common.tiled(RGB, 1080, 1920), [], running._filter

    def timed(*arguments):
        start = time.thread_time()
        run(*arguments)
        spent.append(time.thread_time() - start)

    with mock.patch.object(running, "_filter", timed):
        for _ in range(5):
            imdiffuse.denoise(photo, channel_axis=2, device="opencl")
    with counted() as traffic:
        imdiffuse.denoise(photo, channel_axis=2, device="opencl")
    yield "`denoise`, 1920 × 1080 RGB", traffic.launches, 1000 * min(spent)


def large_jobs():
    """Those of `pipeline devices --bench` are too small to fill a large GPU."""
    photo = common.tiled(data.astronaut(), 3000, 4000)
    noisy = common.noisy(photo, 15).clip(0, 255).astype(np.uint8)
    grey, volume = common.grey(noisy), common.noisy(common.tiled(GREY, 128, 256, 256), 15)
    return {
        "`diffuse(time=20)`, grey": partial(imdiffuse.diffuse, grey, 20),
        "`diffuse(time=20)`, volume": partial(imdiffuse.diffuse, volume, 20),
        "`tv_flow(time=5)`, grey": partial(imdiffuse.tv_flow, grey, 5),
        "`denoise`, RGB": partial(imdiffuse.denoise, noisy, channel_axis=2),
        "`denoise`, volume": partial(imdiffuse.denoise, volume),
        "`deblur`, RGB": partial(imdiffuse.deblur, noisy, 1.5, channel_axis=2),
        "the preset `enhance`": partial(imdiffuse.load_pipeline("enhance").apply, noisy),
    }


def times(jobs):
    for name, job in jobs.items():
        on_device = partial(job, device="opencl")
        on_device()  # The driver compiles here.
        cpu, opencl = common.race(job, on_device, rounds=5, budget=2)
        yield name, 1000 * cpu, 1000 * opencl, cpu / opencl


if __name__ == "__main__":
    common.describe_machine()
    print(_programs.find("opencl").name)
    header = "job", "launches", "bytes a pixel", "with the tiles' margins", "largest buffer"
    common.table("One megapixel", header, counts())
    common.table("The host's share", ("job", "launches", "host, ms"), host_time())
    header = "job", "Cython, ms", "OpenCL, ms", "speed-up"
    common.table("Time for one megapixel", header, times(JOBS))
    common.table("Time for 12 megapixels, or 8 million voxels", header, times(large_jobs()))
