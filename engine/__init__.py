"""Nonlinear diffusion filters for NumPy arrays, with the same bits on every device.

The names in `__all__` are the public interface. Everything else, sub-packages included, may
change in any release.
"""

import importlib as _importlib
import typing as _typing

from ._base.version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from ._blur.measuring import measure_blur
    from ._filters.colour import convert_colour, map_colour
    from ._filters.contrast.filter import enhance_contrast
    from ._filters.curvature_flow import curvature_flow
    from ._filters.deblur.filter import deblur
    from ._filters.denoise.filter import denoise
    from ._filters.diffuse import diffuse, estimate_contrast
    from ._filters.diffuse_tensor import diffuse_tensor
    from ._filters.expose.filter import expose
    from ._filters.inpaint import inpaint
    from ._filters.lift_tones import lift_tones
    from ._filters.presmooth import presmooth
    from ._filters.remove_veil import remove_veil
    from ._filters.sharpen.filter import sharpen
    from ._filters.tv_flow import tv_flow
    from ._learn.adapt import learn
    from ._noise.measuring import measure_noise
    from ._noise.white_noise import estimate_noise
    from ._runner_access import load_pipeline, read, register_stage, write

__all__ = [
    "convert_colour",
    "curvature_flow",
    "deblur",
    "denoise",
    "diffuse",
    "diffuse_tensor",
    "enhance_contrast",
    "estimate_contrast",
    "estimate_noise",
    "expose",
    "inpaint",
    "learn",
    "lift_tones",
    "load_pipeline",
    "map_colour",
    "measure_blur",
    "measure_noise",
    "presmooth",
    "read",
    "register_stage",
    "remove_veil",
    "sharpen",
    "tv_flow",
    "write",
]

#: The function of each stage, and its module in _filters.
_STAGES = {
    "convert_colour": "colour",
    "curvature_flow": "curvature_flow",
    "deblur": "deblur.filter",
    "denoise": "denoise.filter",
    "diffuse": "diffuse",
    "diffuse_tensor": "diffuse_tensor",
    "enhance_contrast": "contrast.filter",
    "expose": "expose.filter",
    "inpaint": "inpaint",
    "lift_tones": "lift_tones",
    "map_colour": "colour",
    "presmooth": "presmooth",
    "remove_veil": "remove_veil",
    "sharpen": "sharpen.filter",
    "tv_flow": "tv_flow",
}
_MODULES = {
    **{name: f"_filters.{module}" for name, module in _STAGES.items()},
    **dict.fromkeys(("load_pipeline", "read", "register_stage", "write"), "_runner_access"),
    "estimate_contrast": "_filters.diffuse",
    "estimate_noise": "_noise.white_noise",
    "learn": "_learn.adapt",
    "measure_blur": "_blur.measuring",
    "measure_noise": "_noise.measuring",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not _typing.TYPE_CHECKING:  # Else a misspelt name would pass a type check.

    def __getattr__(name: str) -> object:
        """A short run would spend a tenth of its time on importing what it does not use."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _importlib.import_module(f".{_MODULES[name]}", __name__)
        return globals().setdefault(name, getattr(module, name))
