#!/bin/sh
# Build the sdist and a wheel from it, repair that, and use it alone and with no compiler in reach.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# With its own copy and tools, this can run beside `make test`.
mkdir "$work/source"
for name in *; do
    case $name in
        build | dist | *.egg-info) ;;
        *) cp -R "$name" "$work/source" ;;
    esac
done
.venv/bin/python -m venv "$work/tools"
python=$work/tools/bin/python
"$python" -m pip install -q --no-compile build auditwheel patchelf

# Kernels are reused only if the sdist has the very sources that they were compiled from.
IMDIFFUSE_KERNELS=$checkout/build/kernels "$python" -m build --outdir "$work/built" "$work/source" \
    >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
PATH=$work/tools/bin:$PATH auditwheel repair --wheel-dir "$work/dist" "$work"/built/*.whl 2>"$work/log" ||
    { cat "$work/log"; exit 1; }
wheel=$(ls "$work"/dist/*manylinux*.whl)
"$python" -m venv --without-pip "$work/venv"
"$python" -m pip --python "$work/venv/bin/python" install -q --no-compile --only-binary :all: "$wheel"
cd "$work"
for name in engine runner schemas opencl pipelines; do
    if ls -d venv/lib/*/site-packages/$name 2>/dev/null; then exit 1; fi
done
ls venv/lib/*/site-packages/imdiffuse/runner/_tune/page/index.html >/dev/null
# The system's PoCL calls the linker, so it is hidden too.
mkdir no-drivers
alone() { PATH=$work/venv/bin OCL_ICD_VENDORS=$work/no-drivers pipeline "$@"; }
alone devices
alone init denoise project
alone run "$checkout/configs/enhance.yaml" -o out.png
alone test "$checkout/configs/enhance.yaml" --report report.html
venv/bin/python -c "import imdiffuse, numpy
imdiffuse.write('frames.tif', numpy.random.default_rng(0).poisson(9, (2, 300, 300)).astype('u1'), axes='TYX')"
alone learn frames.tif -o own.model.npz --steps 5 --force
echo "${wheel##*/} works."
