#!/bin/sh
# The demo, the goldens and the digests on the newest Python of conda-forge, or on the one in NEWEST_PYTHON.
set -eu
checkout=$(pwd)
work=$checkout/build/newest
python=${NEWEST_PYTHON:-$work/python/bin/python}
if [ -z "${NEWEST_PYTHON:-}" ] && [ ! -x "$python" ]; then
    micromamba create -q -y -p "$work/python" -c conda-forge python >/dev/null
fi

# In a copy, `make demo` sets up a .venv of its own, as it does for a newcomer.
mkdir -p "$work/source"
cd "$work/source"
for name in "$checkout"/*; do
    case ${name##*/} in
        build | dist | *.egg-info) ;;
        *) rm -rf "${name##*/}" && cp -Rp "$name" . ;;
    esac
done
rm -f .venv/with-core  # The compiled kernels of an earlier run went with the old copy.
make demo PYTHON="$python"
.venv/bin/python --version

# Not the test extra: some of its readers of file formats are slow to support a new Python.
.venv/bin/pip install -q --no-compile --prefer-binary hypothesis pytest pytest-xdist scipy SimpleITK
sh tests/platforms/get_driver.sh
.venv/bin/pipeline test configs/enhance.yaml
.venv/bin/pipeline test configs/enhance.yaml --device opencl
# The digests and the goldens pin the bytes of every filter, so the filters' own tests are left out.
.venv/bin/pytest -q -n auto --maxprocesses 4 -k "not opencl" \
    tests/engine/filters/test_conventions.py tests/pipelines tests/released_bytes tests/test_docstrings.py \
    tests/runner/test_config.py tests/runner/test_golden.py tests/runner/test_released.py
