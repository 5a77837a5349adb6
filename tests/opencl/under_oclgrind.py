"""Launch every kernel on tiny images, in both forms, for `make oclgrind` to watch."""

import re
from importlib.resources import files
from unittest import mock

import numpy as np

import imdiffuse as im
from imdiffuse._core import tiling
from imdiffuse._core.fields import KERNELS
from imdiffuse.opencl import _devices, _queue
from imdiffuse.opencl._backend import OpenCLBackend

rng = np.random.default_rng(0)
GREY, COLOUR, VOLUME = (rng.uniform(0, 50, shape) for shape in ((9, 37), (5, 6, 3), (4, 5, 6)))
ANY = [(GREY, {}), (GREY[0], {}), (COLOUR, {"channel_axis": -1}), (VOLUME, {})]
MASKED = [*ANY, (np.where(GREY > 45, np.nan, GREY), {})]
CALLS = [
    (im.presmooth, MASKED, {"sigma": 2}),
    (im.presmooth, MASKED, {"sigma": 2, "method": "implicit"}),
    (im.diffuse, MASKED, {"time": 0.3}),
    (im.diffuse, MASKED, {"time": 2, "scheme": "aos", "contrast": 5}),
    (im.tv_flow, MASKED, {"time": 1, "step": 1, "p": 1.5}),
    (im.curvature_flow, MASKED, {"time": 0.05}),
    (im.sharpen, MASKED, {"time": 0.05}),
    (im.sharpen, ANY[:2], {"time": 0.002, "scheme": "adaptive"}),
    (im.diffuse_tensor, ANY, {"time": 0.3, "contrast": 5}),
    (im.diffuse_tensor, MASKED, {"time": 0.3, "contrast": 5, "keep_range": True}),
    (im.denoise, MASKED[2:], {}),
    (im.estimate_noise, ANY, {}),
    (im.enhance_contrast, ANY[:1], {"strength": 0.4, "radius": 16}),
    (im.enhance_contrast, [ANY[0], *MASKED[3:]], {"strength": 0.2, "radius": 20, "max_gain": 1.5}),
    (im.enhance_contrast, MASKED[3:], {"strength": 0.4, "radius": 2}),
    (im.convert_colour, [(COLOUR, {})], {"to": "ycbcr"}),
    (im.map_colour, [(COLOUR, {})], {"luma": COLOUR[..., 0]}),
]


def main():
    assert "Oclgrind" in _devices.find("opencl").name
    launched, launch = set(), _queue.Queue.launch
    _queue.Queue.launch = lambda self, name, *rest: launched.add(name) or launch(self, name, *rest)
    # Several tiles, on several work items, so that they could race.
    tiling._SERIAL_OPERATIONS = 0
    for tiled in (False, True):
        with mock.patch.object(OpenCLBackend, "wants_tiles", return_value=tiled):
            for function, images, arguments in CALLS:
                for image, layout in images:
                    found = function(image, **arguments, **layout, device="opencl")
                    expected = function(image, **arguments, **layout)
                    np.testing.assert_allclose(found, expected, atol=1e-3)
    sources = [f.read_text() for f in files("imdiffuse.opencl").iterdir() if f.name.endswith(".cl")]
    kernels = {
        *re.findall(r"__kernel void (\w+)\(", "".join(sources)),
        *(f"strip_{k}" for k in re.findall(r"(?m)^STRIP_KERNEL\((\w+)", "".join(sources))),
        *(f"direct_{k}" for k in KERNELS),
    }
    assert kernels == {name.partition(".")[2] for name in launched}
    print(f"All {len(kernels)} kernels ran.")


if __name__ == "__main__":
    main()
