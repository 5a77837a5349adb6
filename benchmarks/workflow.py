"""Whole processes: a photo, start-up, a batch, frames, refusals, a scan and a Zarr volume.

It needs Linux, and about 3 GiB in the temporary folder. Name parts to run only those.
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


def beside_script(job, commands, rounds):
    ours, theirs = common.in_turns([partial(run, *command) for command in commands], rounds)
    medians = f"{np.median(ours):.2f} s, {np.median(theirs):.2f} s"
    yield f"{job}: speed over the OpenCV script's ({medians})", common.speed_up(ours, theirs)
    ours, theirs = (peak_bytes(*command) / 1e6 for command in commands)
    yield f"Its peak memory over the script's ({ours:.0f} MB, {theirs:.0f} MB)", ours / theirs


def large_photo():
    photo(3000, 4000).save("large.jpg", quality=95)
    commands = (
        (PIPELINE, "run", EXAMPLE, "large.jpg", "-o", "ours.jpg"),
        (sys.executable, EXAMPLE.with_name("opencv_script.py"), "large.jpg", "theirs.jpg"),
    )
    yield from beside_script("A 12 MP JPEG", commands, rounds=15)


def dark_photo():
    """The script is told the gain that restores the exposure."""
    clean = common.tiled(data.coffee(), 3000, 4000)
    Image.fromarray(dark := common.underexposed(clean)).save("dark.jpg", quality=95)
    script = sys.executable, EXAMPLE.with_name("opencv_script.py")
    commands = (
        (PIPELINE, "run", common.ROOT / "configs" / "enhance.yaml", "dark.jpg", "-o", "ours.jpg"),
        (*script, "dark.jpg", "theirs.jpg", 3, clean.mean() / dark.mean()),
    )
    yield from beside_script("A dark 12 MP JPEG", commands, rounds=5)
    for name in ("ours", "theirs"):
        result = np.asarray(Image.open(f"{name}.jpg"), np.float32)
        yield f"PSNR against the well-lit photo, {name}", common.psnr(result, clean)


def start_up():
    ours, theirs = common.race(
        partial(run, PIPELINE, "validate", EXAMPLE),
        partial(run, sys.executable, "-c", "import numpy"),
    )
    yield f"`validate`: time over importing NumPy ({ours:.2f} s, {theirs:.2f} s)", ours / theirs


def batch():
    Path("photos").mkdir()
    for number in range(60):
        photo(512, 768, number).save(f"photos/{number:02}.png", compress_level=1)
    command = PIPELINE, "run", EXAMPLE, "-o", "out/"
    one, two = common.race(
        partial(run, *command, "photos", "--threads", 1),
        partial(run, *command, "photos", "--jobs", 2),
        rounds=2,
    )
    yield f"60 photos: speed-up of 2 jobs over 1 thread ({one:.1f} s, {two:.1f} s)", one / two
    few, many = (
        peak_bytes(*command, inputs, "--jobs", 2) for inputs in ("photos/0?.png", "photos")
    )
    yield "Peak memory of 60 photos over that of 10", many / few


def frames():
    image = np.asarray(photo(256 * 25, 256 * 40).convert("L"))
    imdiffuse.write("image.tif", image)
    imdiffuse.write(
        "frames.tif",
        image.reshape(25, 256, 40, 256).swapaxes(1, 2).reshape(-1, 256, 256),
        axes="TYX",
    )
    Path("job.yaml").write_text("version: 2\nstages: [{stage: diffuse, time: 4}]")
    commands = (
        partial(run, PIPELINE, "run", "job.yaml", f"{n}.tif", "-o", "out.tif")
        for n in ("frames", "image")
    )
    many, one = common.race(*commands, rounds=3)
    yield (
        f"1,000 frames of 256²: time over one image of as many pixels ({many:.1f} s, {one:.1f} s)",
        many / one,
    )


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
        *(partial(refused, f"{number}.yaml") for number in range(len(configs))), rounds=1
    )
    yield "The slowest refusal of a limit under a 1 GiB cap, s", max(times)


def scan():
    Image.fromarray(common.tiled(data.coffee(), 12_500, 16_000)).save("scan.jpg", quality=90)
    peak = []
    seconds = common.seconds(
        lambda: peak.append(peak_bytes(PIPELINE, "run", EXAMPLE, "scan.jpg", "-o", "out.jpg"))
    )
    yield f"A 200 MP colour JPEG: peak memory, GiB ({seconds:.0f} s)", peak[0] / 2**30
    Image.fromarray(common.tiled(np.asarray(photo(1500, 2000)), 9500, 12_640)).save("scan.jpg")
    peak = peak_bytes(PIPELINE, "run", "denoise", "scan.jpg", "-o", "out.jpg", "-q")
    yield "`denoise` on a 120 MP colour JPEG: peak memory, GB", peak / 1e9


def volume():
    """The codec's own time is that of reading the whole store and writing it again."""
    image = common.noisy(common.tiled(data.camera(), 384, 512, 512), 10)
    zarr.create_array("in.zarr", data=image, chunks=(64,) * 3)
    np.save("in.npy", image)
    del image
    Path("job.yaml").write_text("version: 2\nstages: [{stage: diffuse, time: 4}]")
    peak = []
    chunked, whole, codec = common.race(
        lambda: peak.append(peak_bytes(PIPELINE, "run", "job.yaml", "in.zarr", "-o", "out.zarr")),
        partial(run, PIPELINE, "run", "job.yaml", "in.npy", "-o", "out.npy"),
        lambda: zarr.create_array(
            "copy.zarr", data=zarr.open_array("in.zarr")[:], chunks=(64,) * 3, overwrite=True
        ),
        rounds=2,
    )
    times = f"{chunked:.1f} s less {codec:.1f} s, {whole:.1f} s"
    yield (
        f"A Zarr volume of 384 MiB: time beyond its codec's, over that in memory ({times})",
        (chunked - codec) / whole,
    )
    yield "Its peak memory in chunks, GiB", peak[0] / 2**30


def rows(parts):
    for part in parts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            os.environ["XDG_CACHE_HOME"] = folder
            yield from part()


if __name__ == "__main__":
    common.describe_machine()
    # pip compiles the bytecode of a wheel, as it has NumPy's, but not that of an editable install.
    compileall.compile_dir(Path(imdiffuse.__file__).parent, quiet=1)
    PARTS = large_photo, dark_photo, start_up, batch, frames, refusals, scan, volume
    common.table(
        "Whole processes",
        ("measure", "found"),
        rows(p for p in PARTS if p.__name__ in (sys.argv[1:] or [p.__name__])),
    )
