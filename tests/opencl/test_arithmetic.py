"""The CPU's bytes from drivers whose arithmetic is as bad as OpenCL allows."""

import os
import re
import warnings
from dataclasses import replace

import numpy as np
import pyopencl as cl
import pytest

import imdiffuse
from imdiffuse._trust import cases, verdicts
from imdiffuse.opencl import _arithmetic, _cache, _operations, _passes, _programs
from imdiffuse.opencl._arithmetic import Faults
from imdiffuse.runner._config import presets
from tests import pictures

#: An exact result, moved by so many units in the last place. Zero, infinity and NaN are exact.
OFF_BY = """
static inline float off_by(float x, int units) {
    return isnormal(x) ? as_float(as_int(x) + units) : x;
}
"""
INEXACT = Faults(is_inexact=True)


def with_estimates(text, units):
    """The program as a driver runs it whose quotients and roots are off by `units`."""

    def rewrite(left, operator, right, kind):
        operation = f"{left} {operator} {right}"
        return (
            f"off_by({operation}, {units})"
            if (operator, kind) == ("/", ("float", 0))
            else operation
        )

    roots = f"static inline float bad_root(float x) {{ return off_by(sqrt(x), {units}); }}\n"
    return OFF_BY + roots + re.sub(r"\bsqrt\b", "bad_root", _operations.rewritten(text, rewrite))


def run(source, size, *arrays):
    """Returns the arrays as the kernel `test` leaves them."""
    context = _programs.context(device := _programs.find("opencl"))
    program, queue = (
        _programs._compile(device, source, _programs.options_for(True)),
        cl.CommandQueue(context),
    )
    buffers = [cl.Buffer(context, cl.mem_flags.COPY_HOST_PTR, hostbuf=array) for array in arrays]
    program.test(queue, size, None, *buffers)
    for array, buffer in zip(arrays, buffers, strict=True):
        cl.enqueue_copy(queue, array, buffer)
    return arrays


def corrections():
    """With estimates that are off by -3 to 3 units, along the second axis of a launch."""
    prelude = _arithmetic.mended("", INEXACT, False, _programs.source("arithmetic.cl"))
    return with_estimates(prelude, "(int)get_global_id(1) - 3")


@pytest.mark.filterwarnings("ignore")
def test_roots_are_corrected():
    """Every significand with an even and an odd exponent, and some of every other exponent.

    With IMDIFFUSE_ALL_FLOATS=1 it takes every float, in a few minutes.
    """
    stride = 1 if os.environ.get("IMDIFFUSE_ALL_FLOATS") else 1021
    kernel = f"""__kernel void test(__global int *wrong) {{
        uint count = 0, high = get_global_id(0);
        for (uint low = 0; low < 1 << 20; low += high >> 4 == 0x40 ? 1 : {stride}) {{
            float x = as_float(high << 20 | low), root = exact_root(x);
            count += isnormal(x) && as_uint(root) != as_uint(sqrt(x)) && !(isnan(root) && x < 0);
        }}
        atomic_add(wrong, count);
        float exact = sqrt(2.0f + high);
        atomic_add(wrong + 1, off_by(exact, (int)get_global_id(1) - 3) != exact);
    }}"""
    wrong, estimates_wrong = run(corrections() + kernel, (4096, 7), np.zeros(2, np.int32))[0]
    assert (wrong, estimates_wrong) == (0, 6 * 4096)


def hard_quotients(count, rng):
    """Pairs whose quotient lies as near to the middle between two floats as any can.

    For an odd b, the odd m with m·b ≡ ±1 modulo 2^25 gives a / b = m / 2^25 ∓ 1 / (2^25 b).
    """
    for b in (rng.integers(2**22, 2**23, count) * 2 + 1).tolist():
        for sign in (1, -1):
            a = (sign * pow(b, -1, 2**25) % 2**25 * b - sign) >> 25
            yield a, b


@pytest.mark.filterwarnings("ignore")
def test_quotients_are_corrected():
    rng, limits = np.random.default_rng(0), np.finfo(np.float32)
    special = np.float32(
        [0, np.inf, np.nan, 1, 3, limits.tiny, limits.max, 1 - limits.epsneg, 1 + limits.eps]
    )
    special = np.concatenate([special, -special])
    a, b = np.hstack(
        [
            np.float32([*hard_quotients(50_000, rng)]).T,
            np.reshape(np.meshgrid(special, special), (2, -1)),
            rng.integers(0, 2**32, (2, 2**21), np.uint32).view(np.float32),
        ]
    )
    # No kernel gets a denormal.
    a, b = (np.where(np.abs(x) < limits.tiny, 0 * x, x) for x in (a, b))
    kernel = """__kernel void test(__global float *a, __global float *b, __global float *q) {
        int i = get_global_id(0);
        q[get_global_id(1) * get_global_size(0) + i] = exact_quotient(a[i], b[i]);
    }"""
    found = run(corrections() + kernel, (len(a), 7), a, b, np.zeros((7, len(a)), np.float32))[2]
    # A quotient of doubles has so many more bits that rounding it again is exact. As on x86, a
    # result counts as denormal if it still is after rounding to 24 bits.
    exact = a.astype(float) / b
    underflows = np.abs((exact * 2.0**64).astype(np.float32)) < limits.tiny * 2.0**64
    expected = np.where(underflows, 0 * exact, exact).astype(np.float32)
    assert (
        (found.view(np.uint32) == expected.view(np.uint32)) | (np.isnan(found) & np.isnan(expected))
    ).all()


def test_operations_are_rewritten_in_their_order_and_only_those_on_floats():
    source = (
        "float f(float a, float *p, int i) { return -a * *p + g(p[i + 1] - i / 2, (float)i / 3); }"
    )
    assert _operations.guarded(source, _arithmetic.FLOAT).partition("return ")[2] == (
        "rounded(rounded(-a * *p) + g(rounded(p[i + 1] - i / 2), exact_quotient((float)i, 3))); }\n"
    )


FILES = "tiles", "network", "sweeps", "lines", "gain_grid", "disc_ranks", "statistics"
FILES += ("sharpen_double",)


@pytest.mark.parametrize("file", FILES)
def test_the_rewriting_sees_the_types_that_the_compiler_sees(file):
    """Only this test needs more than OpenCL C 1.2. It names the operation that is misjudged."""
    if not _programs.find("opencl").is_pocl:
        pytest.skip("NVIDIA's compiler, for one, lacks these extensions of clang")

    def rewrite(left, operator, right, kind):
        number = {("float", 0): 1, ("double", 0): 2}.get(kind, 0)
        return f"CHECK({number}, ({left} {operator} {right}))"

    check = "_Static_assert(_Generic(v_, float: 1, double: 2, default: 0) == n, #x)"
    defines = f"#define CHECK(n, x) ({{ __auto_type v_ = x; {check}; v_; }})\n#define NODES(X)\n"
    numbers = {"GROUP": 64, "VOLUME": 1, "FEW_CHANNELS": 0, "GENERAL": 1, "LOCAL_FLOATS": 8000}
    defines += "".join(f"#define {name} {value}\n" for name, value in numbers.items())
    text = _operations.rewritten(_programs.source(f"{file}.cl"), rewrite)
    with warnings.catch_warnings(action="ignore"):
        program = _programs._compile(
            _programs.find("opencl"), defines + text, ["-cl-std=CL1.2", "-w"]
        )
    assert program.num_kernels > 0
    mended = _programs.text_for(file, Faults(True, True, True))
    assert not re.search(r"_Generic|__auto_type|\(\{|overloadable", mended)


@pytest.fixture
def bad_driver(monkeypatch, probes):
    """It ignores our options, is off by up to two units, keeps denormals, and fuses operations."""
    compile_ = _programs._compile

    def sloppy(device, text, _):
        if "cl_khr_fp64" not in text:
            text = with_estimates(text, "(int)(get_work_dim() == 2 ? 2 : 0)")
        return compile_(
            device, text.replace("FP_CONTRACT OFF", "FP_CONTRACT ON"), ["-cl-std=CL1.2", "-w"]
        )

    device = replace(_programs.find("opencl"), driver="3.sloppy")
    monkeypatch.setattr(_programs, "_compile", sloppy)
    monkeypatch.setattr("imdiffuse.opencl._devices._discover", lambda: [device])
    monkeypatch.setattr(_passes, "LEAST_SPECIALISED", 1 << 30)
    return device


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bad_driver_gives_the_same_bytes_in_every_kernel_and_preset(bad_driver, monkeypatch):
    faults = _programs.arithmetic(bad_driver, False)[1]
    assert faults.keeps_denormals and faults.is_inexact
    monkeypatch.setattr(_programs, "is_cured", lambda *_: False)
    assert [
        v
        for case in cases.CASES
        if not (v := verdicts._verdict(case, cases.SMALL, bad_driver)).same
    ] == []
    monkeypatch.setattr(verdicts, "probes_for", lambda *_: [])
    photo = pictures.noisy(pictures.photo()[100:140, 200:250], 9).astype("f4")
    for pipeline in map(imdiffuse.load_pipeline, presets.names()):
        assert (
            pipeline.apply(photo, device="opencl").tobytes() == pipeline.apply(photo).tobytes()
        ), pipeline


def test_a_fault_that_the_trial_misses_is_cured_after_a_probe(bad_driver, monkeypatch, probes):
    monkeypatch.setattr(_arithmetic, "faults_in", lambda *_: Faults())
    monkeypatch.setattr(verdicts, "probes_for", lambda *_: cases.CASES[1:2])
    image = pictures.scene(20, 30)
    assert (
        imdiffuse.diffuse(image, 2, device="opencl").tobytes()
        == imdiffuse.diffuse(image, 2).tobytes()
    )
    probes()
    assert _programs.arithmetic(bad_driver, False)[1].is_inexact


@pytest.mark.parametrize("heeds", [True, False], ids=["heeded", "refused"])
def test_exact_division_is_asked_for_even_if_it_is_not_advertised(monkeypatch, probes, heeds):
    compile_ = _programs._compile

    def picky(device, text, options):
        asked = _programs.EXACT_OPTION in options
        return compile_(
            device, ("#error\n" * (not heeds) + text) if asked else with_estimates(text, 1), options
        )

    monkeypatch.setattr(_programs, "_compile", picky)
    options, faults = _programs.arithmetic(_programs.find("opencl"), False)
    assert (_programs.EXACT_OPTION in options, faults.is_inexact) == (heeds, not heeds)


def test_a_second_run_compiles_nothing_and_a_damaged_cache_does_no_harm(
    monkeypatch, probes, tmp_path
):
    device = replace(_programs.find("opencl"), platform="other")
    compiled, compile_, before = [], _programs._compile, {*tmp_path.glob("imdiffuse/*")}
    monkeypatch.setattr(
        _programs, "_compile", lambda *given: compiled.append(1) or compile_(*given)
    )
    text, options = (
        "#define REAL float\n" + _programs.source("trial.cl"),
        _programs.options_for(True),
    )

    def result():
        rows = np.arange(1, 513, dtype=np.float32).reshape(8, 64)
        return _programs._run_trial(device, _programs._build(device, text, options), rows).tobytes()

    first = result()
    assert (result(), len(compiled)) == (first, 1)
    (file,) = {*tmp_path.glob("imdiffuse/*")} - before
    file.write_bytes(file.read_bytes()[:-9])
    assert (result(), len(compiled)) == (first, 2)
    _cache.keep(device, (text, options), b"what another driver has left")
    assert (result(), result(), len(compiled)) == (first, first, 3)
