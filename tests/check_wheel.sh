#!/bin/sh
# Build the sdist, build a wheel from it, install that alone, and use it outside the checkout.
set -eu
checkout=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# With its own copy and tools, this can run beside `make test`, and no earlier build can help it.
mkdir "$work/source"
for name in *; do
    case $name in
        build | dist | *.egg-info) ;;
        *) cp -R "$name" "$work/source" ;;
    esac
done
"$1" -m venv "$work/tools"
python=$work/tools/bin/python
"$python" -m pip install -q build

# `make test` builds and tests the AVX kernels; here they only have to be in the sdist.
IMDIFFUSE_BASELINE=1 "$python" -m build --outdir "$work/dist" "$work/source" >"$work/log" 2>&1 ||
    { cat "$work/log"; exit 1; }
for name in avx2 avx512; do
    tar -tzf "$work"/dist/*.tar.gz | grep -q "_kernels_$name.pyx"
done
"$python" -m venv --without-pip "$work/venv"
"$python" -m pip --python "$work/venv/bin/python" install -q --no-compile "$(ls "$work"/dist/*.whl)"
cd "$work"
for name in engine runner schemas opencl pipelines; do
    if ls -d venv/lib/*/site-packages/$name 2>/dev/null; then exit 1; fi
done
venv/bin/pipeline init denoise project
venv/bin/pipeline run enhance "$checkout/configs/coffee.png" -o out.png
venv/bin/pipeline test "$checkout/configs/enhance.yaml" --report report.html
"$python" -m pip --python venv/bin/python install -q --no-compile "$(ls dist/*.whl)[pocl]"
venv/bin/pipeline test "$checkout/configs/enhance.yaml" --device opencl
