"""The examples in the README, the docs and the docstrings run, and their links lead somewhere."""

import doctest
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import pytest
import yaml

import imdiffuse
from tests import pictures

PAGES = [pictures.ROOT / "README.md", *sorted((pictures.ROOT / "docs").glob("*.md"))]
#: Shell examples with these need a cluster, or set up the checkout.
NOT_RUN = ("dask ", "make ", "pip install")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    for name in ("photo.jpg", "photos/a.jpg", "photos/b.jpg"):
        iio.imwrite(name, pictures.photo()[:60, :80])
    text = page.read_text(encoding="utf-8")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, {})
        elif language == "yaml" and "stages" in yaml.safe_load(code):
            Path("job.yaml").write_text(code)
            imdiffuse.load_pipeline("job.yaml")
        elif language == "sh" and not any(word in code for word in NOT_RUN):
            subprocess.run(["sh", "-ec", code], check=True, env=environment)
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("name", imdiffuse.__all__)
def test_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(getattr(imdiffuse, name))
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_reference_follows_the_schema():
    generator = runpy.run_path(str(pictures.ROOT / "docs" / "make_reference.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == "\n".join(generator["lines"]())


def test_only_the_promised_names_are_public():
    modules = {"cpu", "models", "opencl", "runner", "schemas", "pipelines"}
    public = {name for name in vars(imdiffuse) if not name.startswith("_")}
    assert public - modules == set(imdiffuse.__all__)
