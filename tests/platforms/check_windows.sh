#!/bin/sh
# Cross-compile the kernels for Windows with clang-cl, and run them under Wine: the bytes of each
# instruction set, the main job, and the tests that are named as arguments.
set -eu
# Under Wine 8 there is no browser, no Dask cluster starts, and some independent readers do not load.
# rawpy develops the test's raw file to black there, also when it is called without imdiffuse.
[ $# != 0 ] || set -- tests/runner tests/pipelines --ignore tests/runner/tune/test_page.py \
    --ignore tests/runner/meaning/test_kinds.py --ignore tests/runner/test_microscopy.py \
    --ignore tests/runner/meaning/test_colours.py --ignore tests/runner/meaning/instruments \
    -k "not (opencl or cluster or czi or time_between or a_resolution or installed or raw_is_developed)"
work=$(pwd)/build/windows
python=$work/python
version=$(.venv/bin/python -c 'import sys; print("%d.%d" % sys.version_info[:2])')
export WINEPREFIX="$work/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml="

[ -d "$python" ] || micromamba create -q -y -p "$python" --platform win-64 -c conda-forge "python=$version"
site=$python/Lib/site-packages
[ -d "$site/SimpleITK" ] || .venv/bin/pip install -q --no-compile --target "$site" --only-binary :all: \
    --platform win_amd64 --python-version "$version" click colorama hypothesis imagecodecs imageio \
    astropy distributed flit_core mrcfile nibabel OpenEXR pillow-heif pydicom pynrrd rasterio rawpy \
    SimpleITK starlette uvicorn xarray ngff-zarr jsonschema numpy pillow pytest pyyaml rich scikit-image scipy tifffile "dask[array]" zarr \
    rpds-py==0.17.1 # Later ones need a library that Wine 8 lacks.
[ -d "$site/wasmtime-17.0.0.dist-info" ] || .venv/bin/pip install -q --no-compile --target "$site" --upgrade \
    --no-deps --only-binary :all: --platform win_amd64 wasmtime==17.0.0 # For the same reason.
[ -d "$WINEPREFIX" ] || wine winecfg -v win10
export WINEDLLOVERRIDES="ucrtbase=n,b;$WINEDLLOVERRIDES"

echo "int _fltused;" | x86_64-w64-mingw32-gcc -c -x c - -o "$work/float.o" # Microsoft's library would have it.
package=$site/imdiffuse
rm -rf "$package"
cp -R engine "$package"
cp -R opencl pipelines runner schemas "$package"
for name in _sequential _stencils_avx512 _images_avx512 _stencils_avx2 _images_avx2 _stencils_baseline _images_baseline; do
    if [ -z "$(find engine/cpu engine/formulas -newer "$work/$name.pyd" ! -name '*.py*' -type f 2>&1)" ]; then
        cp "$work/$name.pyd" "$package/cpu" && continue
    fi
    echo "Compiling $name for Windows"
    .venv/bin/python -c "import setup; setup.translate('engine/cpu/$name.pyx', setup.Path('$work/$name.c'))"
    flags=$(.venv/bin/python -c "from setup import *; print(*for_clang_cl(FLAGS + X86_FLAGS.get('${name##*_}', [])), sep=';')")
    (IFS=";" && clang --driver-mode=cl --target=x86_64-pc-windows-msvc /c /O2 /MD /GS- /Zl /DNDEBUG -w $flags \
        -imsvc /usr/share/mingw-w64/include /FItests/platforms/mingw_for_clang_cl.h -I. -Iengine \
        "-I$python/include" "/Fo$work/$name.o" -- "$work/$name.c")
    lld-link /dll /noentry -lldmingw /alternatename:__chkstk=___chkstk_ms "/out:$work/$name.pyd" "$work/$name.o" \
        "/libpath:$python/libs" "$work/float.o" /usr/x86_64-w64-mingw32/lib/libucrt.a \
        "$(x86_64-w64-mingw32-gcc -print-libgcc-file-name)"
    cp "$work/$name.pyd" "$package/cpu"
done

# Python under Wine starts only if all its standard streams are pipes.
windows() {
    { : | wine "$python/python.exe" -P "$@" 2>&1 && echo 0 >"$work/status" || echo 1 >"$work/status"; } | stdbuf -oL tr -d '\r'
    return "$(cat "$work/status")"
}

.venv/bin/python -P tests/platforms/digests.py >"$work/here.txt"
for set in $(.venv/bin/python -P -c "from imdiffuse.cpu._machine import *; print(*instruction_sets())"); do
    IMDIFFUSE_ISA=$set windows tests/platforms/digests.py | diff "$work/here.txt" -
    echo "All $(wc -l <"$work/here.txt") cases have the same bytes with $set."
done
unset IMDIFFUSE_ISA
windows -c "from imdiffuse.runner._cli import main; main()" test configs/enhance.yaml
windows -u -m pytest -q --tb=short -o faulthandler_timeout=120 -p no:cacheprovider "$@"
