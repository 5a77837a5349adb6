#!/bin/sh
# Cross-compile the kernels for Windows with clang, and run them under Wine: the bytes of each
# instruction set, the main job, and the tests that are named as arguments.
set -eu
work=$(pwd)/build/windows
python=$work/python
version=$(.venv/bin/python -c 'import sys; print("%d.%d" % sys.version_info[:2])')
export WINEPREFIX="$work/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml="

[ -d "$python" ] || micromamba create -q -y -p "$python" --platform win-64 -c conda-forge "python=$version"
site=$python/Lib/site-packages
[ -d "$site/numpy" ] || .venv/bin/pip install -q --no-compile --target "$site" --only-binary :all: \
    --platform win_amd64 --python-version "$version" click colorama hypothesis imagecodecs imageio \
    jsonschema numpy pillow pytest pyyaml rich scikit-image scipy tifffile "dask[array]" zarr \
    rpds-py==0.17.1 # Later ones need a library that Wine 8 lacks.
[ -d "$WINEPREFIX" ] || wine winecfg -v win10
export WINEDLLOVERRIDES="ucrtbase=n,b;$WINEDLLOVERRIDES"

package=$site/imdiffuse
rm -rf "$package"
cp -R engine "$package"
cp -R opencl pipelines runner schemas "$package"
for name in _sequential _stencils_avx2 _images_avx2 _stencils_baseline _images_baseline; do
    if [ -z "$(find engine/cpu engine/formulas -newer "$work/$name.pyd" ! -name '*.py*' -type f 2>&1)" ]; then
        cp "$work/$name.pyd" "$package/cpu" && continue
    fi
    echo "Compiling $name for Windows"
    .venv/bin/python -c "import setup; setup.translate('engine/cpu/$name.pyx', setup.Path('$work/$name.c'))"
    flags=$(.venv/bin/python -c "import setup; print(*setup.FLAGS, *setup.X86_FLAGS.get('${name##*_}', []), sep=';')")
    (IFS=";" && clang --target=x86_64-w64-mingw32 $flags -fwrapv -w -DMS_WIN64 -Iengine "-I$python/include" \
        -c "$work/$name.c" -o "$work/$name.o")
    x86_64-w64-mingw32-gcc -shared -static "$work/$name.o" "$python/python$(echo "$version" | tr -d .).dll" -o "$work/$name.pyd"
    cp "$work/$name.pyd" "$package/cpu"
done

# Python under Wine starts only if all its standard streams are pipes.
windows() {
    { : | wine "$python/python.exe" -P "$@" 2>&1 && echo 0 >"$work/status" || echo 1 >"$work/status"; } | tr -d '\r'
    return "$(cat "$work/status")"
}

.venv/bin/python -P tests/platforms/digests.py >"$work/here.txt"
for set in baseline avx2; do
    IMDIFFUSE_ISA=$set windows tests/platforms/digests.py | diff "$work/here.txt" -
    echo "All $(wc -l <"$work/here.txt") cases have the same bytes with $set."
done
unset IMDIFFUSE_ISA
windows -c "from imdiffuse.runner._cli import main; main()" test configs/enhance.yaml
[ $# = 0 ] || windows -m pytest -q --tb=short -p no:cacheprovider -k "not opencl" "$@"
