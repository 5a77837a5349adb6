"""The one list of calls that between them launch every kernel. A test holds it to that.

It serves the probes of a device, `pipeline devices --check`, the runs under Oclgrind, and the
digests by which platforms are compared. They differ only in the size of the images.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._filters.colour import convert_colour, map_colour
from .._filters.contrast.filter import enhance_contrast
from .._filters.curvature_flow import curvature_flow
from .._filters.deblur.filter import deblur
from .._filters.denoise.filter import denoise
from .._filters.diffuse import diffuse
from .._filters.diffuse_tensor import diffuse_tensor
from .._filters.expose.filter import expose
from .._filters.inpaint import inpaint
from .._filters.presmooth import presmooth
from .._filters.remove_veil import remove_veil
from .._filters.sharpen.filter import sharpen
from .._filters.tv_flow import tv_flow
from .._noise.white_noise import estimate_noise
from .._run.host_image import HostImage
from .._run.statistics import Statistics

#: The shapes of a picture and of a volume. From FULL on, a backend compiles a program for each
#: graph, as it does for real images. All SMALL ones share a program, which is quick to build.
FULL, SMALL = ((250, 270), (24, 50, 56)), ((9, 37), (4, 5, 6))
Size = tuple[tuple[int, int], tuple[int, int, int]]


def image_of(kind: str, size: Size) -> Array:
    """Edges, ramps and noise, from 0 to about 200."""
    picture, volume = size
    shape = {"line": picture[1:], "colour": (*picture, 3), "volume": volume}.get(kind, picture)
    places = np.indices(shape).sum(axis=0)
    noise = np.random.default_rng(0).integers(0, 2**20, shape) / 2**15
    image = np.asarray(places // 9 % 3 * 70 + places % 23 + noise, np.float32)
    return np.where(image % 1 > 0.9, np.nan, image) if kind == "masked" else image


class Case(NamedTuple):
    #: It starts with the name of its filter.
    name: str
    #: It takes an image, `device` and `threads`, and `channel_axis` for colour.
    function: Callable[..., Array | float]
    #: The kinds of image: grey, masked, colour, volume or line. All but the first are always SMALL.
    kinds: str = "grey"
    #: Cuts the image to this length along its first axis, where the whole would take long. Its row
    #: kernels then run in the shared program.
    first_axis: int | None = None
    #: Whether it needs float64.
    doubles: bool = False
    #: FULL is for loops so long that a driver may cut them short, or add in another order.
    probe_sizes: tuple[Size, ...] = (SMALL,)

    def on(
        self, image: Array, kind: str, device: object, threads: int | None = None
    ) -> Array | float:
        layout = {"channel_axis": 2} if kind == "colour" else {}
        return self.function(image, device=device, threads=threads, **layout)

    def results(self, device: object, size: Size) -> Iterator[Array | float]:
        for number, kind in enumerate(self.kinds.split()):
            yield self.on(
                image_of(kind, SMALL if number else size)[: self.first_axis], kind, device
            )

    def run(self, device: object, size: Size) -> Array:
        """All its results in one row."""
        return np.concatenate([np.ravel(result) for result in self.results(device, size)])


def _without_hot_pixels(image: Array, **arguments: Any) -> Array:
    spiky = image.copy()
    spiky.flat[5::101] += 300
    return inpaint(spiky, "outliers", noise=15, **arguments)


def _into_denormals(image: Array, **where: Any) -> Array:
    """Tails that decay through the denormals, and then their ranks."""
    spikes = np.zeros((len(image), 150), np.float32)
    spikes[3, 5], spikes[-2, 140] = 255, 1e-30
    tails = diffuse(spikes, 0.5, contrast=9, scheme="aos", **where)
    return enhance_contrast(tails, 0.5, **where)


def _exposed(image: Array, **arguments: Any) -> Array:
    return expose(image / 900, 1, shadows=2, **arguments) * 255


def _to_ycbcr(image: Array, channel_axis: int, **where: Any) -> Array:
    return convert_colour(image, "ycbcr", **where)


def _mapped_to_green(image: Array, channel_axis: int, **where: Any) -> Array:
    return map_colour(image, image[..., 1], **where)


def _samples(
    image: Array, device: str, threads: int | None, channel_axis: int | None = None
) -> Array:
    def every_other(statistics: Statistics) -> Array:
        return statistics.sample([np.arange(0, length, 2) for length in statistics.grid.extent])

    return HostImage(image, channel_axis).measured(every_other, device, threads)


_ANY = "grey masked colour volume line"
_contrast = partial(enhance_contrast, strength=0.4)
_profiled = partial(denoise, noise=9, model="profiled")

#: The first case of a filter is its usual call, which is timed.
CASES = [
    Case("diffuse", partial(diffuse, time=2), _ANY, probe_sizes=(SMALL, FULL)),
    Case("diffuse, masked", partial(diffuse, time=2, diffusivity="weickert"), "masked"),
    Case("diffuse by AOS", partial(diffuse, time=2, scheme="aos", contrast=5), _ANY, first_axis=40),
    Case("diffuse by AOS, into the denormals", _into_denormals, first_axis=40),
    Case(
        "presmooth, implicit", partial(presmooth, sigma=2, method="implicit"), _ANY, first_axis=40
    ),
    Case(
        "presmooth, too wide for a tile",
        partial(presmooth, sigma=120),
        "grey volume",
        first_axis=60,
    ),
    Case("tv_flow, volume", partial(tv_flow, time=1, step=0.5, p=1.4), "volume grey colour line"),
    Case("tv_flow, masked", partial(tv_flow, time=1, step=0.5), "masked"),
    Case("curvature_flow, volume", partial(curvature_flow, time=0.2), "volume grey colour"),
    Case("curvature_flow, masked", partial(curvature_flow, time=0.3, contrast=9), "masked"),
    Case("sharpen, colour", partial(sharpen, time=0.3), "colour grey masked volume line"),
    Case(
        "sharpen in float64",
        partial(sharpen, time=1e-3, scheme="adaptive"),
        "grey line",
        doubles=True,
    ),
    Case(
        "diffuse_tensor, volume",
        partial(diffuse_tensor, time=1, contrast=9),
        "volume grey colour line",
    ),
    Case(
        "diffuse_tensor, keeping the range",
        partial(diffuse_tensor, time=1, contrast=9, keep_range=True),
        _ANY,
    ),
    Case("denoise, colour", _profiled, "colour", first_axis=20),
    Case("denoise, volume", _profiled, "volume"),
    Case("denoise in floats", partial(_profiled, accuracy="fine"), "colour volume", first_axis=20),
    Case("denoise, time-lapse", partial(_profiled, time_axis=0), "volume", first_axis=3),
    Case("denoise of 0.2", partial(denoise, model="trained"), "colour", first_axis=20),
    Case("deblur", partial(deblur, blur=1, noise=9), "colour volume", first_axis=20),
    Case("remove_veil", partial(remove_veil, black=5), "colour grey"),
    Case("expose", _exposed, "colour grey"),
    Case("inpaint", inpaint, "masked", first_axis=20),
    Case("inpaint, outliers", _without_hot_pixels, _ANY, first_axis=20),
    Case("estimate_noise", estimate_noise, "grey colour volume line"),
    Case(
        "enhance_contrast with max_gain",
        partial(_contrast, radius=30, max_gain=2),
        "masked grey volume",
        probe_sizes=(SMALL, FULL),
    ),
    Case(
        "enhance_contrast, small window",
        partial(_contrast, radius=3, window="spline"),
        "grey volume",
    ),
    Case("enhance_contrast, masked", partial(_contrast, radius=3), "masked"),
    Case("enhance_contrast, large window", partial(_contrast, radius=17), first_axis=60),
    Case("convert_colour", _to_ycbcr, "colour"),
    Case("map_colour", _mapped_to_green, "colour"),
    Case("sampling", _samples, "masked colour volume"),
]
#: All filters may use the kernels of these, for their statistics and their Gaussians.
_BASIC = "diffuse", "presmooth", "sampling"
#: The filters whose kernels another one may use too.
_BORROWS = {
    "denoise": ("diffuse_tensor", "estimate_noise"),
    "deblur": ("denoise",),
    "inpaint": ("diffuse_tensor", "estimate_noise"),
    "lift_tones": ("enhance_contrast", "convert_colour", "map_colour"),
    "convert_colour": ("map_colour",),
}


def _cases_of(names: Sequence[str], doubles: bool) -> list[Case]:
    cases = (case for case in CASES if doubles or not case.doubles)
    return [case for case in cases if re.split("[, ]", case.name)[0] in names]


def probes_for(filter_name: str, doubles: bool) -> list[Case]:
    return _cases_of((*_BASIC, filter_name, *_BORROWS.get(filter_name, ())), doubles)


def timed_for(filter_name: str, doubles: bool) -> Case:
    cases = [case for case in _cases_of([filter_name], doubles) if case.doubles == doubles]
    return (cases or CASES)[0]
