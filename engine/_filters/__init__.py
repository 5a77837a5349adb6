"""One module or package for each filter. Each is imported when it is first used."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

#: The function of each stage, and its module.
STAGES = {
    "convert_colour": "colour",
    "curvature_flow": "curvature_flow",
    "denoise": "denoise.filter",
    "diffuse": "diffuse",
    "diffuse_tensor": "diffuse_tensor",
    "enhance_contrast": "contrast.filter",
    "inpaint": "inpaint",
    "lift_tones": "lift_tones",
    "map_colour": "colour",
    "presmooth": "presmooth",
    "remove_veil": "remove_veil",
    "sharpen": "sharpen.filter",
    "tv_flow": "tv_flow",
}
#: The same for the functions that only measure.
MEASURES = {
    "estimate_contrast": "diffuse",
    "estimate_noise": "denoise.white_noise",
    "measure_noise": "denoise.measuring",
}


def module_of(function: str) -> ModuleType:
    return import_module(f".{(STAGES | MEASURES)[function]}", __name__)
