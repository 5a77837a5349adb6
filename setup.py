"""Builds the Cython kernels. All other packaging is in pyproject.toml.

IMDIFFUSE_CHECKED=1 builds with bounds checks and AddressSanitizer. IMDIFFUSE_BASELINE=1 leaves out
the AVX kernels, which halves the time of a build.
"""

from __future__ import annotations

import os
import platform
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CHECKED = os.environ.get("IMDIFFUSE_CHECKED") == "1"

# No contraction into fused multiply-adds and no fast-math: either would change the bits.
FLAGS = ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-g0"]
# Kernels are specialised by inlining them with constant flags, so inlining is not optional.
FLAGS += ["-DCYTHON_INLINE=inline __attribute__((always_inline))"]
# Without it, GCC turns some clamps into branches, and then does not vectorise their loops.
GCC_FLAGS = ["-fno-tree-pre", "-fno-thread-jumps"]
# These would turn the loads of a weighted sum of rows into gathers.
GCC_FLAGS += ["-fno-loop-unroll-and-jam", "-fno-loop-interchange"]
# These keep a result apart from its first use, which gains a tenth on an explicit step.
GCC_FLAGS += ["-fschedule-insns", "-fsched-pressure"]
INSTRUCTION_SETS = {"baseline": []}
X86 = platform.machine().lower() in ("x86_64", "amd64") and platform.system() != "Windows"
if X86 and os.environ.get("IMDIFFUSE_BASELINE") != "1":
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma", "-mpopcnt", "-mtune=haswell"]
    INSTRUCTION_SETS["avx512"] = [
        *("-mavx512f", "-mavx512vl", "-mavx512bw", "-mavx512dq", "-mpopcnt"),
        *("-mtune=skylake-avx512", "-mprefer-vector-width=512"),
    ]


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def accepts(self, flags: list[str], code: str = "int f(void) { return 0; }") -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(code + "\n")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags)
                self.compiler.link_shared_object(
                    objects, f"{folder}/probe.so", extra_postargs=flags
                )
            except (CompileError, LinkError):
                return False
        return True

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            flags, both = ["/O2", "/fp:precise", "/openmp"], []
        else:
            flags = FLAGS + (GCC_FLAGS if self.accepts([*GCC_FLAGS, "-Werror"]) else [])
            openmp = "#include <omp.h>\nint f(void) { return omp_get_max_threads(); }"
            both = ["-fopenmp"] if self.accepts(["-fopenmp"], openmp) else []
            if CHECKED:
                flags, both = [*flags, "-O1", "-g"], [*both, "-fsanitize=address"]
        for extension in self.extensions:
            extension.extra_compile_args = flags + both + extension.extra_compile_args
            extension.extra_link_args = both
        super().build_extensions()


def extension(name: str, flags: list[str]) -> Extension:
    return Extension(
        f"imdiffuse.cpu.{name}",
        [f"engine/cpu/{name}.pyx"],
        include_dirs=["engine/cpu"],
        depends=["engine/cpu/support.h", "engine/cpu/vectors.h"],
        extra_compile_args=flags,
    )


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [
            *(extension(f"_kernels_{name}", flags) for name, flags in INSTRUCTION_SETS.items()),
            extension("_sequential", []),
        ],
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
