#!/bin/sh
# Make sure that an OpenCL driver builds programs here. The PoCL wheel of the test extra does not on
# every processor.
set -u

works() {
    .venv/bin/python -c '
from imdiffuse.opencl._programs import find
try:
    find("opencl")
except ValueError as error:
    raise SystemExit(str(error))' 2>"$said"
}

said=$(mktemp)
trap 'rm -f "$said"' EXIT
works && exit 0
if command -v apt-get >/dev/null; then
    as_root=$([ "$(id -u)" = 0 ] || echo sudo)
    echo "No OpenCL driver works here, so the system package pocl-opencl-icd is being installed${as_root:+ with sudo}."
    $as_root apt-get update -qq
    $as_root apt-get install -y -qq --no-install-recommends pocl-opencl-icd >/dev/null
    works && exit 0
fi
echo "The tests need OpenCL, but $(tail -n 1 "$said")" >&2
exit 1
