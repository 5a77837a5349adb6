"""Every filter and scheme beside its peers, and the speed targets. `make bench` runs this."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import cv2
import diplib as dip
import numpy as np
import SimpleITK as sitk
from medpy.filter.smoothing import anisotropic_diffusion as medpy_diffusion
from scipy import ndimage
from skimage import color, data, exposure, filters, morphology, restoration

import imdiffuse as im
from benchmarks import common
from imdiffuse.cpu._machine import default_threads

BYTES = common.tiled(data.camera(), 2048, 2048)
FLOATS = BYTES.astype(np.float32)
#: A million evenly spread values in the order of the picture's grey levels.
PART, DISTINCT = BYTES[:1024, :1024].copy(), np.empty((1024, 1024), np.float32)
DISTINCT.flat[np.argsort(common.noisy(PART, 0.3), axis=None)] = np.linspace(0, 1, PART.size)
RGB = common.tiled(data.astronaut(), 2048, 2048)
VOLUME = common.tiled(data.camera(), 128, 256, 256).astype(np.float32)
SMALL, MEDIUM = common.small_camera(), data.camera().astype(np.float32)
NOISY = common.noisy(PART, 25)
#: Fixed costs, such as checking the input and allocating the result, spread over this many steps.
STEPS = 80


@dataclass
class Peer:
    name: str
    run: object
    #: Samples, times the steps or the units of diffusion time.
    work: float


@dataclass
class Case:
    name: str
    run: partial
    #: What the time per sample is divided by.
    steps: float = 1
    peers: list = field(default_factory=list)
    opencl: bool = True


def opencv(steps):
    """It takes only three channels of uint8."""
    return Peer(
        "OpenCV", lambda: cv2.ximgproc.anisotropicDiffusion(RGB, 0.1, 10, steps), RGB.size * steps
    )


def diplib(image, steps, per=1):
    run = partial(dip.PeronaMalikDiffusion, dip.Image(image, None), steps, 10, 0.25, "quadratic")
    return Peer("DIPlib", run, image.size * steps / per)


def simpleitk(steps):
    run = partial(
        sitk.GradientAnisotropicDiffusion, sitk.GetImageFromArray(FLOATS), 0.125, 3, 1, steps
    )
    return Peer("SimpleITK", run, FLOATS.size * steps)


def once(name, function, image, *arguments, work=1, **keywords):
    return Peer(name, partial(function, image, *arguments, **keywords), image.size * work)


def cases():
    diffuse, contrast = partial(im.diffuse, contrast=10), im.enhance_contrast
    explicit = partial(diffuse, sigma=0, scheme="explicit")
    medpy = once("MedPy", medpy_diffusion, FLOATS, 5, 10, 0.25, option=2, work=5)
    chambolle = once(
        "scikit-image",
        restoration.denoise_tv_chambolle,
        FLOATS / 255,
        eps=0,
        max_num_iter=10,
        work=10,
    )
    clahe = once("OpenCV", cv2.createCLAHE().apply, BYTES)
    blurs = [
        once("OpenCV", cv2.GaussianBlur, FLOATS, (9, 9), 1),
        once("SciPy", ndimage.gaussian_filter, FLOATS, 1),
    ]
    rank = once("scikit-image", filters.rank.equalize, PART, morphology.disk(60))
    # DIPlib takes steps of 1 on a grid twice as fine, which is 0.25 on the image's own.
    coherence = once("DIPlib", dip.CoherenceEnhancingDiffusion, MEDIUM, 1, 3, 2, work=2 / 4)
    fab = partial(im.sharpen, SMALL)
    return [
        Case(
            "convert_colour",
            partial(im.convert_colour, RGB, "luma"),
            1,
            [
                once("OpenCV", cv2.cvtColor, RGB, cv2.COLOR_RGB2GRAY),
                once("scikit-image", color.rgb2gray, RGB),
            ],
        ),
        Case("map_colour", partial(im.map_colour, RGB, FLOATS)),
        Case("presmooth gaussian", partial(im.presmooth, FLOATS, 1), 1, blurs),
        Case("presmooth implicit", partial(im.presmooth, FLOATS, 1, method="implicit"), 1, blurs),
        Case("estimate_contrast", partial(im.estimate_contrast, FLOATS)),
        Case("estimate_noise", partial(im.estimate_noise, NOISY)),
        Case(
            "diffuse explicit, step",
            partial(explicit, FLOATS, STEPS / 4, step=0.25),
            STEPS,
            [opencv(20), diplib(FLOATS, 20), medpy, simpleitk(3)],
        ),
        Case(
            "diffuse explicit 3-D, step",
            partial(explicit, VOLUME, STEPS / 8, step=0.125),
            STEPS,
            [diplib(VOLUME, 10)],
        ),
        Case("diffuse fed, time 20", partial(diffuse, FLOATS, 20), 1, [diplib(FLOATS, 80, per=80)]),
        *(
            Case(f"diffuse fed {kernel}, time 20", partial(diffuse, FLOATS, 20, fed_kernel=kernel))
            for kernel in ("binomial", "max_variance")
        ),
        Case("diffuse aos, step", partial(diffuse, FLOATS, 20, scheme="aos"), 10, [opencv(20)]),
        Case("diffuse lod, step", partial(diffuse, FLOATS, 20, scheme="lod"), 10, opencl=False),
        Case(
            "diffuse semi_implicit, step",
            partial(diffuse, MEDIUM, 4, scheme="semi_implicit"),
            2,
            opencl=False,
        ),
        Case("sharpen limited, step", partial(im.sharpen, FLOATS, 2), 20),
        Case(
            "sharpen explicit, step",
            partial(im.sharpen, MEDIUM, 2e-3, scheme="explicit", step=1e-5),
            200,
        ),
        Case("sharpen adaptive, time 0.1", partial(im.sharpen, MEDIUM, 0.1, scheme="adaptive")),
        *(
            Case(f"sharpen {scheme}, step", partial(fab, 1, scheme=scheme), 10, opencl=False)
            for scheme in ("two_pixel", "two_pixel_random")
        ),
        *(
            Case(
                f"tv_flow p={p}, step",
                partial(im.tv_flow, FLOATS, STEPS, p=p, step=1),
                STEPS,
                [chambolle] * (p == 1),
            )
            for p in (1, 2, 1.5)
        ),
        Case(
            "tv_flow explicit, step",
            partial(im.tv_flow, FLOATS, STEPS * 0.002, scheme="explicit"),
            STEPS,
        ),
        Case("diffuse_tensor edge, time 1", partial(im.diffuse_tensor, FLOATS, 10), 10),
        Case(
            "diffuse_tensor coherence, time 1",
            partial(im.diffuse_tensor, FLOATS, 10, mode="coherence", sigma=1, rho=3),
            10,
            [coherence],
        ),
        Case("diffuse_tensor 3-D, time 1", partial(im.diffuse_tensor, VOLUME[:32], 2), 2),
        Case(
            "denoise tensor",
            partial(im.denoise, NOISY, model="tensor"),
            1,
            [once("scikit-image", restoration.denoise_tv_chambolle, NOISY / 255)],
        ),
        Case(
            "enhance_contrast global uint8",
            partial(contrast, BYTES, 1),
            1,
            [once("OpenCV", cv2.equalizeHist, BYTES)],
        ),
        Case(
            "enhance_contrast global float",
            partial(contrast, common.noisy(BYTES, 0.3), 1),
            1,
            [once("scikit-image", exposure.equalize_hist, common.noisy(BYTES, 0.3))],
        ),
        Case("enhance_contrast box 60 uint8", partial(contrast, PART, 0.5, radius=60), 1, [rank]),
        Case("enhance_contrast box 60 float", partial(contrast, DISTINCT, 0.5, radius=60)),
        Case(
            "enhance_contrast spline 60", partial(contrast, MEDIUM, 0.5, radius=60, window="spline")
        ),
        *(
            Case(
                f"enhance_contrast max_gain {r}",
                partial(contrast, BYTES, 0.4, radius=r, max_gain=2),
                1,
                [clahe],
            )
            for r in (60, 300)
        ),
    ]


def copier(size, pool):
    """A copy of so many floats into memory that is already there, on all threads."""
    source, target = (
        np.array_split(np.ones(size, np.float32), default_threads()) for _ in range(2)
    )
    return lambda: list(pool.map(np.copyto, target, source))


def measure(case, pool):
    """Nanoseconds per sample and step: ours, a copy, each peer, and OpenCL."""
    size = case.run.args[0].size
    runs = {"ours": (case.run, size * case.steps), "copy": (copier(size, pool), size)}
    runs |= {peer.name: (peer.run, peer.work) for peer in case.peers}
    if case.opencl:
        runs["opencl"] = partial(case.run, device="opencl"), size * case.steps
    times = common.race(*(run for run, _ in runs.values()), rounds=9, budget=8)
    return {name: 1e9 * t / work for (name, (_, work)), t in zip(runs.items(), times, strict=True)}


def targets(found):
    def speed_up(case, peer):
        return found[case][peer] / found[case]["ours"]

    def ratio(first, second):
        return found[first]["ours"] / found[second]["ours"]

    for case, peer, least in (
        ("diffuse explicit, step", "OpenCV", 8),
        ("diffuse explicit, step", "DIPlib", 15),
        ("diffuse explicit, step", "SimpleITK", 100),
        ("diffuse explicit 3-D, step", "DIPlib", 15),
        ("diffuse fed, time 20", "DIPlib", 40),
        ("tv_flow p=1, step", "scikit-image", 15),
        ("diffuse_tensor coherence, time 1", "DIPlib", 100),
        ("denoise tensor", "scikit-image", 3),
        ("enhance_contrast global float", "scikit-image", 1),
        ("enhance_contrast box 60 uint8", "scikit-image", 5),
    ):
        yield common.target(f"{case}: speed-up over {peer}", speed_up(case, peer), least)
    for case, most in (
        ("diffuse aos, step", 2),
        ("enhance_contrast global uint8", 3),
        ("enhance_contrast max_gain 60", 3),
        ("enhance_contrast max_gain 300", 3),
    ):
        yield common.target(f"{case}: time over OpenCV's", 1 / speed_up(case, "OpenCV"), most=most)
    yield common.target(
        "tv_flow: time of p=2 over p=1", ratio("tv_flow p=2, step", "tv_flow p=1, step"), most=1.5
    )
    box = "enhance_contrast box 60"
    yield common.target(
        f"{box}: time of float over uint8", ratio(f"{box} float", f"{box} uint8"), most=2
    )
    worst = max(
        (case for case in found if "opencl" in found[case]),
        key=lambda case: speed_up(case, "opencl"),
    )
    yield common.target(
        f"OpenCL time over Cython's, at worst ({worst})", speed_up(worst, "opencl"), most=3
    )


def main():
    found = {}

    def rows(pool):
        for case in cases():
            own = found[case.name] = measure(case, pool)
            peer = min((p.name for p in case.peers), key=own.get, default=None)
            shape = "×".join(map(str, case.run.args[0].shape))
            against = (peer, own[peer], own[peer] / own["ours"]) if peer else ("", "", "")
            opencl = own["opencl"] / own["ours"] if case.opencl else ""
            yield case.name, shape, own["ours"], *against, own["ours"] / own["copy"], opencl

    common.describe_machine()
    header = (
        "filter",
        "image",
        "ns",
        "fastest peer",
        "its ns",
        "speed-up",
        "÷ copy",
        "OpenCL ÷ Cython",
    )
    with ThreadPoolExecutor(default_threads()) as pool:
        common.table("Time per sample", header, rows(pool))
    common.table("Targets", common.TARGET_HEADER, targets(found))


if __name__ == "__main__":
    main()
