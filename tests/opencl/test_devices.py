import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyopencl as cl
import pytest

import imdiffuse
from imdiffuse import diffuse, load_pipeline, read, sharpen, write
from imdiffuse._base.errors import OutOfDeviceMemory
from imdiffuse._run.devices import Devices, Needs
from imdiffuse._trust import cases, verdicts
from imdiffuse.opencl import _devices, _passes, _programs, _queue
from imdiffuse.opencl._backend import OpenCLBackend
from imdiffuse.runner._cli import status
from imdiffuse.runner._config import presets
from tests import pictures, processes

IMAGE = pictures.scene(20, 30)
RUN = """import imdiffuse
print(imdiffuse.diffuse([1, 4, 2, 6], 1 / 3, diffusivity="linear", device={!r})[0])"""


@pytest.fixture
def pretend(monkeypatch, tmp_path, probes):
    """Describe the real device differently, in an empty folder and with a single short check."""
    first = _programs.find("opencl")
    quick = cases.Case("diffuse", partial(diffuse, time=1, contrast=9), first_axis=9)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(verdicts, "probes_for", lambda *_: [quick])
    monkeypatch.setattr(verdicts, "_seconds", lambda _, device, __: 2 if device == "cpu" else 1)
    monkeypatch.setattr(verdicts, "CASES", [quick])
    monkeypatch.setattr(_queue, "largest_group", lambda _: 1)
    build = _programs.kernel_of
    monkeypatch.setattr(_programs, "kernel_of", lambda _, *rest: build(first, *rest))

    def change(**facts):
        device = replace(first, index=0, **facts)
        monkeypatch.setattr(_devices, "_discover", lambda: [device])

    return change


def test_devices_are_found_by_number_and_by_name():
    first = _programs.find("opencl")
    names = first.index, first.name, first.name[2:8].upper()
    for name in ("opencl", *(f"opencl:{name}" for name in names)):
        assert _programs.find(name) == first
    for name in ("opencl:99", "opencl:no such thing"):
        with pytest.raises(ValueError, match="this machine has: opencl:0"):
            diffuse(IMAGE, 1, device=name)


def test_a_driver_that_the_loader_names_twice_is_listed_once(monkeypatch):
    once, platforms = _devices._discover.__wrapped__(), cl.get_platforms
    monkeypatch.setattr(cl, "get_platforms", lambda: platforms() + platforms())
    assert _devices._discover.__wrapped__() == once


@pytest.mark.parametrize(("version", "group"), [("3.1", 1), ("5.0+debian", 1), ("7.1", 64)])
def test_pocl_gets_work_groups_that_its_version_can_run(version, group):
    facts = {"kind": "CPU", "platform": "Portable Computing Language", "driver": version}
    assert _queue.largest_group(replace(_programs.find("opencl"), **facts)) == group


@pytest.fixture
def broken(monkeypatch):
    """Put a device in front whose driver builds nothing, like the PoCL wheel on a new processor."""
    working = _programs.find("opencl")
    bad = replace(working, index=0, platform="Portable Computing Language", driver="broken")
    build = _programs._build

    def spoilt(device, text, options):
        return build(working, "#error unknown target CPU\n" * (device == bad) + text, options)

    monkeypatch.setattr(_programs, "_build", spoilt)
    monkeypatch.setattr(_devices, "_discover", lambda: [bad, replace(working, index=1)])
    return bad


def test_a_driver_that_cannot_build_is_passed_over_or_named_with_its_cure(broken, monkeypatch):
    assert Devices().choose("opencl", Needs()).name == "opencl:1"
    with pytest.raises(ValueError, match=r"builds no program: .*unknown target CPU") as caught:
        diffuse(IMAGE, 1, device="opencl:0")
    assert "pocl-opencl-icd" in str(caught.value)
    assert len(str(caught.value)) < 400
    monkeypatch.setattr(_devices, "_discover", lambda: [broken])
    with pytest.raises(ValueError, match="pocl-opencl-icd"):
        diffuse(IMAGE, 1, device="opencl")


def test_the_list_of_devices_names_one_that_cannot_build(broken, capsys):
    assert status(["devices"]) == 0
    assert "builds no program" in " ".join(capsys.readouterr().out.split())


def test_auto_takes_a_gpu_only_if_the_scheme_runs_on_it(pretend):
    pretend(kind="CPU")
    assert Devices().choose("auto", Needs()).name == "cpu"
    pretend(kind="GPU", has_doubles=False)
    assert Devices().choose("auto", Needs()).name == "opencl:0"
    assert Devices().choose("auto", Needs(doubles=True)).name == "cpu"
    assert Devices().choose("auto", Needs(cpu=True)).name == "cpu"
    with pytest.raises(ValueError, match=r"needs float64.*use scheme 'limited'"):
        sharpen(IMAGE, 1, scheme="adaptive", device="opencl")


def spoil(monkeypatch, gap=0.6):
    """Results from the device are a little off."""
    read = OpenCLBackend.download
    monkeypatch.setattr(
        OpenCLBackend, "download", lambda *arguments: read(*arguments) + np.float32(gap)
    )


def test_auto_takes_a_gpu_only_where_it_is_faster_and_remembers_that(pretend, monkeypatch, probes):
    pretend(kind="GPU")
    assert Devices().choose("auto", Needs(filter="denoise")).name == "opencl:0"
    probes()
    monkeypatch.setattr(verdicts, "_seconds", lambda _, device, __: 1 if device == "cpu" else 2)
    assert Devices().choose("auto", Needs(filter="denoise")).name == "opencl:0"
    assert Devices().choose("auto", Needs(filter="expose")).name == "cpu"


@pytest.mark.parametrize("name", imdiffuse._STAGES)
def test_every_filter_can_be_timed(monkeypatch, name):
    monkeypatch.setattr(verdicts, "_TIMED", ((40, 50), (8, 9, 10)))
    assert verdicts._seconds(cases.timed_for(name, False), "cpu", 1) > 0


@pytest.mark.parametrize("change", ["driver", "platform_version"])
def test_a_failure_is_remembered_until_the_driver_changes(pretend, monkeypatch, probes, change):
    pretend(kind="GPU")
    with monkeypatch.context() as patch:
        spoil(patch)
        assert Devices().choose("auto", Needs()).name == "cpu"
    probes()
    assert Devices().choose("auto", Needs()).name == "cpu"
    pretend(kind="GPU", **{change: "updated"})
    assert Devices().choose("auto", Needs()).name == "opencl:0"


def test_a_lack_of_memory_is_not_remembered(pretend, monkeypatch):
    def exhausted(*_):
        raise OutOfDeviceMemory("it ran out of memory")

    pretend(kind="GPU")
    with monkeypatch.context() as patch:
        patch.setattr(_queue.Queue, "reserve", exhausted)
        assert Devices().choose("auto", Needs()).name == "cpu"
    assert Devices().choose("auto", Needs()).name == "opencl:0"


def test_a_build_of_microsofts_compiler_is_named(monkeypatch, capsys):
    monkeypatch.setattr("sysconfig.get_platform", lambda: "win-amd64")
    monkeypatch.setattr("imdiffuse.runner._cli.devices.find_spec", lambda _: None)
    assert status(["devices", "--device", "cpu"]) == 0
    assert "Install LLVM" in " ".join(capsys.readouterr().out.split())


def test_auto_trusts_its_test_and_not_the_driver(pretend, monkeypatch, probes):
    pretend(kind="GPU")
    assert Devices().choose("auto", Needs()).name == "opencl:0"
    probes()
    spoil(monkeypatch)
    assert Devices().choose("auto", Needs()).name == "opencl:0"  # The pass is on the disk.
    pretend(kind="GPU", driver="updated")
    with pytest.warns(UserWarning, match=r"passed over .*differs by up to 0.6"):
        assert np.array_equal(diffuse(IMAGE, 1, device="auto"), diffuse(IMAGE, 1))


@pytest.mark.parametrize("fault", ["build", "memory"])
def test_auto_falls_back_with_a_notice_and_opencl_does_not(pretend, monkeypatch, capsys, fault):
    pretend(kind="GPU")
    Devices().choose("auto", Needs())
    if fault == "build":
        monkeypatch.setattr(_passes, "_defines", lambda *_, **__: "#error\n")
    else:
        reserve = _queue.Queue.reserve
        monkeypatch.setattr(_queue.Queue, "reserve", lambda queue, *_: reserve(queue, 1 << 60))
    with pytest.warns(UserWarning, match="so device 'auto' used the CPU"):
        assert np.array_equal(diffuse(IMAGE, 1, device="auto"), diffuse(IMAGE, 1))
    write("in.png", pictures.photo()[:30, :30])
    assert status(["run", "enhance", "in.png", "-o", "out.png", "--device", "opencl"]) == 1
    assert "use device 'cpu' or 'auto'" in (said := capsys.readouterr().err)
    assert len(said) < 500
    assert status(["run", "enhance", "in.png", "-o", "o.png", "--device", "opencl", "--debug"]) == 1
    assert ("Build on" in capsys.readouterr().err) == (fault == "build")
    assert status(["run", "enhance", "in.png", "-o", "out.png", "--device", "auto"]) == 0
    assert "so device 'auto' used the CPU" in capsys.readouterr().err
    assert np.array_equal(read("out.png").data, load_pipeline("enhance").apply(read("in.png").data))


def test_the_check_says_what_differs_and_a_golden_where_it_ran(monkeypatch, capsys, pretend):
    pretend()
    write("in.png", pictures.photo()[:30, :30])
    Path("job.yaml").write_text(
        "{version: 2, input: in.png, golden: g.png, stages: [{stage: presmooth, sigma: 1}]}"
    )
    assert status(["test", "job.yaml", "--update"]) == status(["devices", "--check"]) == 0
    assert Devices().choose("opencl", Needs()).name == "opencl:0"  # Its probe passes.
    spoil(monkeypatch)
    assert status(["devices", "--check"]) == status(["test", "job.yaml", "--device", "opencl"]) == 1
    said = capsys.readouterr().out
    assert re.search(r"diffuse +same bytes.*diffuse +it differs by up to 0.6", said, re.DOTALL)
    assert f"it ran on opencl:0 ({_devices.all_devices()[0].name}" in said


@pytest.mark.parametrize("gap", [1e-5, 0.3])
def test_a_named_device_is_probed_too(monkeypatch, pretend, gap):
    pretend()
    spoil(monkeypatch, gap)
    outcome = (
        pytest.raises(ValueError, match="wrong pixels")
        if gap > 0.1
        else pytest.warns(match="rounds")
    )
    with outcome:
        diffuse(IMAGE, 1, device="opencl")


@pytest.mark.filterwarnings("error")
def test_the_presets_are_timed_on_each_device(capsys):
    assert status(["devices", "--bench", "--size", "64", "--device", "opencl"]) == 0
    rows = re.findall(r"(?m)^\| (\S+) +\| +\d+ \| +\d+ \|", capsys.readouterr().out)
    assert rows == presets.names()


@pytest.mark.parametrize(
    ("system", "machine", "words"),
    [
        ("linux", "x86_64", "pyopencl[pocl]"),
        ("linux", "aarch64", "pocl-opencl-icd"),
        ("darwin", "arm64", "built in"),
        ("win32", "AMD64", "graphics driver"),
    ],
)
def test_the_hint_suits_the_system(monkeypatch, system, machine, words):
    monkeypatch.setattr(_devices, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(_devices.platform, "machine", lambda: machine)
    assert words in _devices.install_hint()


def test_the_image_stays_on_the_device_between_stages(monkeypatch):
    moves = []
    for name in ("upload", "download"):
        original = getattr(OpenCLBackend, name)
        monkeypatch.setattr(
            OpenCLBackend, name, lambda self, x, f=original, n=name: moves.append(n) or f(self, x)
        )
    load_pipeline("enhance").apply(pictures.photo()[:50], device="opencl")
    assert moves == ["upload", "download"]


def test_without_a_driver_cpu_works_and_opencl_says_what_to_install():
    hide = (
        "import pyopencl as cl\n"
        "def none(): raise cl.LogicError('clGetPlatformIDs failed')\n"
        "cl.get_platforms = none\n"
    )
    done = processes.python(hide + "\n".join(RUN.format(d) for d in ("cpu", "auto", "opencl")))
    assert done.stdout == "2.0\n2.0\n"
    assert _devices.install_hint() in done.stderr


def test_opencl_is_imported_only_when_asked_for():
    assert (
        processes.python(
            RUN.format("cpu") + "; import sys; print('pyopencl' in sys.modules)"
        ).stdout
        == "2.0\nFalse\n"
    )


def test_an_unwritable_home_does_not_stop_opencl(tmp_path):
    home = tmp_path / "home"
    home.write_text("No folder can be made below a file, not even by root.")
    quick = "import imdiffuse as im\n"
    quick += "print(im.presmooth([2, 2], 1, method='implicit', device='opencl')[0])"
    done = processes.python(quick, HOME=str(home), XDG_CACHE_HOME="", POCL_CACHE_DIR="")
    assert (done.stdout, done.stderr) == ("2.0\n", "")


def test_a_damaged_database_of_pyopencl_does_not_stop_it(tmp_path, monkeypatch):
    monkeypatch.delenv("PYOPENCL_NO_CACHE")
    processes.python("import pyopencl.invoker", XDG_CACHE_HOME=str(tmp_path))
    (database,) = tmp_path.glob("pytools/*.sqlite")
    database.write_text("This is no database.")
    quick = "import imdiffuse as im\n"
    quick += "print(im.presmooth([2, 2], 1, method='implicit', device='opencl')[0])"
    assert processes.python(quick, XDG_CACHE_HOME=str(tmp_path)).stdout == "2.0\n"


def test_a_child_forked_after_opencl_gets_an_error_instead_of_hanging():
    run = RUN.format("opencl")
    done = processes.python(
        f"{run}\nimport os\nif os.fork():\n    os.wait()\n    os._exit(0)\n{run}"
    )
    assert "'spawn'" in done.stderr
