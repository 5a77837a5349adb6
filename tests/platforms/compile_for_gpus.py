"""Compile the programs of `pipeline devices --check` for an AMD and an Intel GPU, and run none."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from imdiffuse._trust.cases import CASES, FULL
from imdiffuse.opencl import _programs, _queue

CLANG = next(filter(shutil.which, (f"clang{end}" for end in ("-21", "-20", "-19", ""))), "clang")
OPTIONS = ["-cl-std=CL1.2", _programs.FLUSH_OPTION, "-cl-fp32-correctly-rounded-divide-sqrt", "-w"]
BUILT_INS = Path(__file__).with_name("amd_built_ins.cl").read_text()


def programs():
    """The sources that a GPU would be given. Here no kernel is built or launched."""
    found = {}

    def note(queue, name, defines):
        file = name.partition(".")[0]
        group = _queue._GROUPS.get(file, _queue._GROUP)
        found[f"#define GROUP {group}\n{defines}{_programs.source(f'{file}.cl')}"] = file
        return _queue.Kernel(name, None, group, True)

    with (
        # What is read back here is made up, and so is the number of outliers.
        mock.patch("imdiffuse._filters.inpaint._MOST_OUTLIERS", np.inf),
        mock.patch.object(_queue.Queue, "_built", note),
        mock.patch.object(
            _queue.Queue,
            "launch",
            lambda queue, name, *_: isinstance(name, str) and queue.kernel(name),
        ),
        mock.patch.object(
            _queue.Queue,
            "read",
            lambda _, b: np.arange(1, b.size + 1).reshape(b.shape).astype(b.dtype),
        ),
    ):
        for case in CASES:
            case.run("opencl", FULL)
    return found


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{done.stdout}{done.stderr}{command[0]} ended with {done.returncode}")
    return done.stdout + done.stderr


def main():
    print("program: AMD's vector registers, bytes of scratch and of local memory; Intel")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "program.cl")
        for text, file in programs().items():
            path.write_text(BUILT_INS + text)
            target = "-target", "amdgcn-amd-amdhsa", "-mcpu=gfx1030", "-nogpulib"
            code = run(CLANG, *target, *OPTIONS, "-O3", "-S", "-o", "-", path)
            keys = "vgpr_count", "private_segment_fixed_size", "group_segment_fixed_size"
            figures = [max(map(int, re.findall(rf"\.{key}: +(\d+)", code))) for key in keys]
            path.write_text(text)
            intel = "no float64"
            if "cl_khr_fp64" not in text:
                options = "-options", " ".join(OPTIONS), "-out_dir", folder
                log = run("ocloc", "compile", "-device", "tgllp", "-file", path, *options)
                intel = "spills" if "spill" in log else "builds"
            kernels = re.findall(r"X\(\d+, (\w+)|KERNEL row_(\w+)", text)
            names = " ".join(dict.fromkeys(map("".join, kernels)))
            print(f"{file} {names}: {', '.join(map(str, figures))}; {intel}", flush=True)


if __name__ == "__main__":
    main()
