import inspect
import runpy

import pytest
import yaml
from jsonschema import Draft202012Validator

import imdiffuse
from imdiffuse.runner._config import presets
from imdiffuse.runner._stages.catalogue import BUILT_IN, find, pipeline_schema, schema_text
from tests import pictures

#: Arguments that describe the array or the machine; a pipeline takes them from elsewhere.
NOT_IN_STAGES = "image rgb luma mask channel_axis time_axis spacing progress device threads"


def test_the_schema_follows_the_declarations():
    generator = runpy.run_path(str(pictures.ROOT / "docs" / "make_reference.py"))
    assert generator["schema_text"]() == schema_text()


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_parameter_of_a_function_is_in_its_stage_and_in_its_docstring(name):
    function = getattr(imdiffuse, name)
    parameters = inspect.signature(function).parameters
    assert set(find(name).arguments) == set(parameters) - set(NOT_IN_STAGES.split())
    listed = inspect.getdoc(function).partition("Parameters\n---")[2].partition("Returns\n---")[0]
    assert [line.split()[0] for line in listed.splitlines() if " : " in line] == list(parameters)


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
