import os
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from imdiffuse.runner._cli import status


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """Each test starts in an empty folder, with a cache of its own."""
    import imdiffuse.opencl._devices

    imdiffuse.opencl._devices.all_devices()  # Drivers keep their compiled kernels where they are.
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def cli(capfd):
    def run(*arguments, expect=0):
        capfd.readouterr()
        code = status([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        assert code == expect, out + err
        if os.sep != "/" and arguments != ("schema",):  # Paths are compared with slashes.
            out, err = out.replace(os.sep, "/"), err.replace(os.sep, "/")
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def config():
    def write(*stages, name="job.yaml", **keys):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(
            yaml.safe_dump({"version": 1, **keys, "stages": list(stages)}, sort_keys=False)
        )
        return name

    return write


@pytest.fixture
def convert(cli, config):
    """Run some stages, by default none, on one file."""

    def run(source, target, *stages, expect=0, **keys):
        return cli("run", config(*stages, **keys), source, "-o", target, expect=expect)

    return run
