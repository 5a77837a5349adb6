import inspect

import pytest
import yaml
from jsonschema import Draft202012Validator

import imdiffuse
from imdiffuse import (
    _colour,
    _denoise,
    _diffuse,
    _diffuse_tensor,
    _fab_diffusivities,
    _local_contrast,
    _presmooth,
    _sharpen,
    _tv_flow,
)
from imdiffuse._core import fed
from imdiffuse.runner._config import _presets, _schema
from imdiffuse.runner._stages import FILTERS
from tests import pictures

#: Arguments that describe the array or the machine; a pipeline takes them from elsewhere.
NOT_IN_STAGES = {
    "image",
    "rgb",
    "luma",
    "mask",
    "channel_axis",
    "spacing",
    "progress",
    "device",
    "threads",
}
CHOICES = {
    ("convert_colour", "to"): _colour.SPACES,
    ("convert_colour", "source"): _colour.SPACES,
    ("presmooth", "method"): _presmooth.METHODS,
    ("diffuse", "diffusivity"): _diffuse.DIFFUSIVITIES,
    ("diffuse", "scheme"): _diffuse.SCHEMES,
    ("diffuse", "fed_kernel"): fed.KERNELS,
    ("sharpen", "diffusivity"): _fab_diffusivities.KINDS,
    ("sharpen", "scheme"): _sharpen.SCHEMES,
    ("tv_flow", "scheme"): _tv_flow.SCHEMES,
    ("diffuse_tensor", "mode"): _diffuse_tensor.MODES,
    ("denoise", "model"): _denoise.MODELS,
    ("enhance_contrast", "window"): _local_contrast.WINDOWS,
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_stage_has_the_arguments_and_defaults_of_its_function(name):
    parameters = inspect.signature(getattr(imdiffuse, name)).parameters
    expected = {key: p.default for key, p in parameters.items() if key not in NOT_IN_STAGES}
    rules = _schema.arguments(name)
    assert {
        key: rule.get("default", inspect.Parameter.empty) for key, rule in rules.items()
    } == expected
    required = [key for key, default in expected.items() if default is inspect.Parameter.empty]
    assert _schema.stage_schema(name)["required"] == ["stage", *required]
    for key, rule in rules.items():
        assert rule.get("enum", []) == list(CHOICES.get((name, key), []))


def test_the_schema_knows_every_stage():
    item = _schema.schema()["properties"]["stages"]["items"]
    assert item["properties"]["stage"]["enum"] == list(FILTERS)
    assert [rule["then"]["$ref"] for rule in item["allOf"]] == [
        f"#/$defs/{name}" for name in FILTERS
    ]


def test_an_editor_can_use_the_schema_by_itself():
    Draft202012Validator.check_schema(_schema.schema())
    validator = Draft202012Validator(_schema.schema())
    example = (pictures.ROOT / "configs" / "enhance.yaml").read_text()
    for text in (example, *map(_presets.text, _presets.names())):
        validator.validate(yaml.safe_load(text))
    assert not validator.is_valid(
        {"version": 1, "stages": [{"stage": "diffuse", "time": 1, "kappa": 2}]}
    )
