"""Whole processes: a large photo, start-up, a batch, refusals, a huge scan and a 4 GiB volume.

It needs Linux, and about 14 GiB in the temporary folder. Name parts to run only those.
"""

import compileall
import contextlib
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from PIL import Image
from skimage import data

import imdiffuse
from benchmarks import common

PIPELINE = Path(sys.executable).with_name("pipeline")
EXAMPLE = common.ROOT / "benchmarks" / "enhance.yaml"
# A child's peak memory starts at its parent's, so a small process stands in between.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def run(*arguments):
    return subprocess.run(
        list(map(str, arguments)), check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def peak_bytes(*arguments):
    return 1024 * int(run(sys.executable, "-c", PEAK, *arguments).split()[-1])


def photo(height, width, seed=0):
    """Enlarged, and given a sensor's noise, so that it compresses like a camera's picture."""
    smooth = np.asarray(
        Image.fromarray(data.coffee()).resize((width, height), Image.Resampling.BICUBIC)
    )
    return Image.fromarray(common.noisy(smooth, 2, seed).round().clip(0, 255).astype(np.uint8))


def large_photo():
    photo(3000, 4000).save("large.png")
    command = PIPELINE, "run", EXAMPLE, "large.png", "-o", "out.png"
    pillow = sys.executable, "-c", "from PIL import Image; Image.open('large.png').save('copy.png')"
    ours, theirs = common.race(partial(run, *command), partial(run, *pillow), rounds=5, budget=40)
    yield common.target(
        f"12 megapixels: time over Pillow's open and save ({ours:.2f} s, {theirs:.2f} s)",
        ours / theirs,
        most=0.5,
    )
    yield common.target("12 megapixels: peak memory, MB", peak_bytes(*command) / 1e6, most=700)


def start_up():
    ours, theirs = common.race(
        partial(run, PIPELINE, "validate", EXAMPLE),
        partial(run, sys.executable, "-c", "import numpy"),
        rounds=15,
    )
    yield common.target(
        f"`validate`: time over importing NumPy ({ours:.2f} s, {theirs:.2f} s)",
        ours / theirs,
        most=3,
    )


def batch():
    Path("photos").mkdir()
    for number in range(200):
        photo(512, 768, number).save(f"photos/{number:03}.png", compress_level=1)
    command = PIPELINE, "run", EXAMPLE, "-o", "out/"
    one, two = common.race(
        partial(run, *command, "photos", "--threads", 1),
        partial(run, *command, "photos", "--jobs", 2),
        rounds=4,
        budget=90,
    )
    yield common.target(
        f"200 photos: speed-up of 2 jobs over 1 thread ({one:.1f} s, {two:.1f} s)", one / two, 1.7
    )
    few, many = (
        peak_bytes(*command, inputs, "--jobs", 2) for inputs in ("photos/0[01]?.png", "photos")
    )
    yield common.target("peak memory of 200 photos over that of 20", many / few, most=1.1)


def refusals():
    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))

    def refused(name):
        arguments = [PIPELINE, "run", name, "huge.npy", "-o", "out.npy"]
        done = subprocess.run(arguments, preexec_fn=capped, capture_output=True, text=True)
        assert done.returncode in (1, 2), done.stderr
        assert "Error" not in done.stderr, done.stderr

    with Path("huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    start = "version: 1\nstages:\n"
    configs = [
        "#" * (2 << 20),
        "a: " + "[" * 500_000,
        "a: &a0 x\n" + "".join(f"k{i}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)),
        "a: [" + "1," * 400_000 + "]",
        start + "- {stage: denoise}\n" * 257,
        start + "- {stage: diffuse, time: 1e12}",
        start + "- {stage: presmooth, sigma: 1e9}",
        start + "- {stage: enhance_contrast, strength: 0.5, radius: 1e9}",
        start + "- {stage: denoise}",
    ]
    for number, text in enumerate(configs):
        Path(f"{number}.yaml").write_text(text)
    times = common.race(
        *(partial(refused, f"{number}.yaml") for number in range(len(configs))), rounds=3
    )
    yield common.target("slowest refusal of a limit under a 1 GiB cap, s", max(times), most=1)


def scan():
    Image.fromarray(common.tiled(data.coffee(), 12_500, 16_000)).save("scan.jpg", quality=90)
    peak = []
    seconds = common.seconds(
        lambda: peak.append(peak_bytes(PIPELINE, "run", EXAMPLE, "scan.jpg", "-o", "out.jpg"))
    )
    yield (
        f"200-megapixel colour JPEG: peak memory, GiB ({seconds:.0f} s)",
        peak[0] / 2**30,
        "runs",
        "yes",
    )


def volume():
    store = zarr.create_array(
        "in.zarr", shape=(1024,) * 3, chunks=(64,) * 3, dtype="f4", compressors=None
    )
    slab = common.noisy(common.tiled(data.camera(), 64, 1024, 1024), 10)
    for z in range(0, 1024, 64):
        store[z : z + 64] = np.roll(slab, z, axis=1)
    Path("volume.yaml").write_text("version: 1\nstages: [{stage: diffuse, time: 4}]")
    peak = []
    seconds = common.seconds(
        lambda: peak.append(peak_bytes(PIPELINE, "run", "volume.yaml", "in.zarr", "-o", "out.zarr"))
    )
    yield common.target(
        f"4 GiB Zarr volume, `diffuse` to time 4: peak memory, GiB ({seconds:.0f} s)",
        peak[0] / 2**30,
        most=1.5,
    )


def rows(parts):
    for part in parts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            os.environ["XDG_CACHE_HOME"] = folder
            yield from part()


if __name__ == "__main__":
    common.describe_machine()
    # pip compiles the bytecode of a wheel, as it has NumPy's, but not that of an editable install.
    compileall.compile_dir(Path(imdiffuse.__file__).parent, quiet=1)
    PARTS = large_photo, start_up, batch, refusals, scan, volume
    common.table(
        "Whole processes",
        common.TARGET_HEADER,
        rows(p for p in PARTS if p.__name__ in (sys.argv[1:] or [p.__name__])),
    )
