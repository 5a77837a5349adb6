import inspect

import pytest
import yaml
from jsonschema import Draft202012Validator

import imdiffuse
from imdiffuse._filters import colour as _colour
from imdiffuse._filters import diffuse as _diffuse
from imdiffuse._filters import diffuse_tensor as _diffuse_tensor
from imdiffuse._filters import fed, lift_tones
from imdiffuse._filters import presmooth as _presmooth
from imdiffuse._filters import tv_flow as _tv_flow
from imdiffuse._filters.contrast import local_model as _local_contrast
from imdiffuse._filters.contrast import max_gain as _limited_gain
from imdiffuse._filters.denoise import filter as denoise
from imdiffuse._filters.sharpen import diffusivities as _fab_diffusivities
from imdiffuse._filters.sharpen import filter as _sharpen
from imdiffuse.runner._config import presets
from imdiffuse.runner._stages.catalogue import BUILT_IN, find, pipeline_schema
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
    ("denoise", "model"): denoise.MODELS,
    ("lift_tones", "metering"): lift_tones.METERINGS,
    ("enhance_contrast", "window"): _local_contrast.WINDOWS,
    ("enhance_contrast", "accuracy"): _limited_gain.ACCURACIES,
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_stage_has_the_arguments_and_defaults_of_its_function(name):
    parameters = inspect.signature(getattr(imdiffuse, name)).parameters
    expected = {key: p.default for key, p in parameters.items() if key not in NOT_IN_STAGES}
    rules = find(name).arguments
    assert {
        key: rule.get("default", inspect.Parameter.empty) for key, rule in rules.items()
    } == expected
    required = [key for key, default in expected.items() if default is inspect.Parameter.empty]
    assert find(name).schema["required"] == ["stage", *required]
    for key, rule in rules.items():
        assert rule.get("enum", []) == list(CHOICES.get((name, key), []))


def test_the_schema_knows_every_stage():
    item = pipeline_schema()["properties"]["stages"]["items"]
    assert item["properties"]["stage"]["enum"] == list(BUILT_IN)
    assert [rule["then"]["$ref"] for rule in item["allOf"]] == [
        f"#/$defs/{name}" for name in BUILT_IN
    ]


def test_an_editor_can_use_the_schema_by_itself():
    Draft202012Validator.check_schema(pipeline_schema())
    validator = Draft202012Validator(pipeline_schema())
    example = (pictures.ROOT / "configs" / "enhance.yaml").read_text()
    for text in (example, *map(presets.text, presets.names())):
        validator.validate(yaml.safe_load(text))
    assert not validator.is_valid(
        {"version": 1, "stages": [{"stage": "diffuse", "time": 1, "kappa": 2}]}
    )
