#!/bin/sh
# Cross-compile the kernels for ARM64, run them under qemu, and compare their bytes with this CPU's.
set -eu
work=$(pwd)/build/arm
root=$work/root
version=$(/usr/bin/python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])')

# Debian's own Python for ARM, unpacked. The system's list of packages is left alone.
if [ ! -d "$root" ]; then
    mkdir -p "$work/lists/partial" "$work/debs"
    set -- -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o "Dir::State::Lists=$work/lists" \
        -o "Dir::Cache=$work" -o Dir::State::status=/dev/null
    apt-get "$@" update
    (cd "$work/debs" && apt-get "$@" download "python$version-minimal" "libpython$version-minimal" \
        "libpython$version-stdlib" "libpython$version-dev" libc6 libgcc-s1 libstdc++6 zlib1g libexpat1 \
        libffi8 libssl3 libbz2-1.0 liblzma5)
    for deb in "$work"/debs/*.deb; do dpkg -x "$deb" "$root.part"; done
    .venv/bin/pip install -q --no-compile --target "$work/site" --only-binary :all: \
        --platform manylinux_2_28_aarch64 --python-version "$version" numpy
    mv "$root.part" "$root"
fi

package=$work/site/imdiffuse
rm -rf "$package"
cp -R engine "$package"
cp -R opencl runner schemas "$package"
flags=$(.venv/bin/python -c 'import setup; print(*setup.FLAGS, *setup.GCC_FLAGS, sep=";")')
for name in _stencils_baseline _images_baseline _sequential; do
    echo "Compiling $name for ARM64"
    .venv/bin/python -c "import setup; setup.translate('engine/cpu/$name.pyx', setup.Path('$work/$name.c'))"
    (IFS=";" && aarch64-linux-gnu-gcc $flags -fwrapv -fPIC -shared -Iengine "-I$root/usr/include/python$version" \
        -idirafter "$root/usr/include" "$work/$name.c" -o "$package/cpu/$name.so")
done

.venv/bin/python -P tests/platforms/digests.py >"$work/here.txt"
# The first processor has the dot product of bytes, and the second has not.
for cpu in neoverse-n1 cortex-a53; do
    PYTHONHOME=$root/usr PYTHONPATH=$work/site qemu-aarch64 -cpu $cpu -L "$root" "$root/usr/bin/python$version" \
        -P tests/platforms/digests.py >"$work/arm.txt"
    diff "$work/here.txt" "$work/arm.txt"
    echo "All $(wc -l <"$work/arm.txt") cases have the same bytes on $cpu."
done
