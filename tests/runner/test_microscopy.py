"""OME-Zarr, judged by ngff-zarr; sequences, series and sets of files."""

import struct
from pathlib import Path

import imageio.v3 as iio
import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr

import imdiffuse as im
from imdiffuse.runner import _formats
from imdiffuse.runner._batch import one_image, store_to_store
from tests import pictures

BLUR = {"stage": "presmooth", "sigma": 1}
STACK = (pictures.scene(2, 4, 32, 40) * 200).astype(np.uint16)


def blurred(stack):
    return np.rint([im.presmooth(channel, 1, spacing=(4, 1, 1)) for channel in stack])


def ngff(path):
    return ngff_zarr.from_ngff_zarr(path, validate=True).images


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_ome_zarr_image_keeps_its_geometry_and_gets_a_new_pyramid(convert, version):
    group = zarr.open_group("a.ome.zarr", zarr_format=2 if version == "0.4" else 3)
    names = {} if version == "0.4" else {"dimension_names": list("czyx")}
    datasets = []
    for level in (0, 1):
        group.create_array(f"s{level}", data=STACK[..., :: 1 + level, :: 1 + level].copy(), **names)
        scale = {"type": "scale", "scale": [1, 2, 0.5 * (1 + level), 0.5 * (1 + level)]}
        datasets.append(
            {
                "path": f"s{level}",
                "coordinateTransformations": [
                    scale,
                    {"type": "translation", "translation": [0, 7, 8, 9]},
                ],
            }
        )
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"),
    ]
    window = {"min": 0, "max": 65535, "start": 0, "end": 999}
    attributes = {
        "multiscales": [{"axes": axes, "datasets": datasets}],
        "omero": {
            "channels": [
                {"label": name, "color": "00FF00", "window": window} for name in ("GFP", "DAPI")
            ]
        },
    }
    group.attrs.update(
        attributes if version == "0.4" else {"ome": {"version": version, **attributes}}
    )
    for _ in range(2):
        convert(
            "a.ome.zarr", "b.ome.zarr", {**BLUR, "channels": ["DAPI"]}, input={"range": "native"}
        )
    fine, coarse = ngff("b.ome.zarr")
    expected = np.stack([STACK[0], blurred(STACK)[1]])
    assert np.array_equal(fine.data, expected)
    assert np.array_equal(
        coarse.data, np.rint(expected.reshape(2, 4, 16, 2, 20, 2).mean(axis=(3, 5)))
    )
    assert [fine.scale[a] for a in "zyx"] == [2, 0.5, 0.5]
    assert [coarse.translation[a] for a in "zyx"] == [7, 8.25, 9.25]
    assert fine.axes_units["x"] == "micrometer"
    for name in ("b.ome.zarr", "a.ome.zarr/s0"):
        convert(name, "c.tif")
        image = im.read("c.tif")
        assert (image.spacing, image.units, image.channels) == (
            (2, 0.5, 0.5),
            "µm",
            ("GFP", "DAPI"),
        )


@pytest.mark.parametrize("name", ["plain.tif", "packed.tif", "a.nii.gz"])
def test_a_large_file_goes_to_ome_zarr_without_being_read_whole(convert, monkeypatch, name):
    if name.endswith(".tif"):
        packing = {"compression": "zlib", "tile": (16, 16)} if name == "packed.tif" else {}
        metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
        tifffile.imwrite(name, STACK.swapaxes(0, 1), ome=True, metadata=metadata, **packing)
    else:
        im.write(name, STACK, axes="TZYX", spacing=(2, 0.5, 0.5), units="µm")
    monkeypatch.setattr(one_image, "LARGE_FILE", 0)
    monkeypatch.setattr(store_to_store, "SIDES", {3: 20})
    monkeypatch.setattr(_formats, "read", None)
    convert(name, "b.ome.zarr", BLUR, input={"range": "native"})
    (image,) = ngff("b.ome.zarr")
    assert np.abs(np.squeeze(image.data) - blurred(STACK)).max() <= (name == "a.nii.gz")
    assert [image.scale[a] for a in "zyx"] == [2, 0.5, 0.5]


def test_a_large_picture_gets_a_pyramid():
    im.write("a.ome.zarr", np.tile(pictures.photo(), (1, 2, 1)))
    assert [image.data.shape for image in ngff("a.ome.zarr")] == [
        (3, 400, 1200),
        (3, 200, 600),
        (3, 100, 300),
    ]


@pytest.mark.parametrize("names", [("band", "y", "x"), ("time", "lat", "lon"), ("c", "y", "x")])
def test_named_axes_are_not_blurred_as_z(convert, names):
    planes = np.arange(3.0)[:, None, None] * np.ones((5, 6))
    zarr.create_array("a.zarr", data=planes, dimension_names=names)
    convert("a.zarr", "b.zarr", BLUR)
    assert np.allclose(zarr.open("b.zarr")[...], planes)
    assert zarr.open("b.zarr").metadata.dimension_names == names


def test_numbered_files_are_one_stack_and_a_stack_becomes_numbered_files(cli, config):
    volume = (pictures.scene(12, 9, 10) * 9 - 1000).astype("i2")
    for folder in ("in/a", "in/b"):
        Path(folder).mkdir(parents=True)
        for z, plane in enumerate(volume):
            tifffile.imwrite(f"{folder}/z{z}.tif", plane)
    config(
        BLUR,
        input={"path": "in/**/*.tif", "sequence": "Z", "range": "native"},
        output="out/{stem}/{slice}.tif",
    )
    cli("run", "job.yaml")
    expected = np.rint(im.presmooth(volume, 1))
    assert np.array_equal([tifffile.imread(f"out/b/{z:03}.tif") for z in range(12)], expected)
    tifffile.imwrite("in/a/z3.tif", volume[0])
    assert "skipped 1 unchanged" in cli("run", "job.yaml", "--resume").out
    Path("in/a/z4.tif").unlink()
    assert "uneven gaps" in cli("run", "job.yaml", "-o", "whole/").err
    assert np.array_equal(tifffile.imread("whole/b.tif"), expected)
    tifffile.imwrite("in/a/z4.tif", volume[0, 1:])
    assert "z4.tif is (8, 10) int16" in cli("run", "job.yaml", expect=1).err
    said = cli("run", config(output={"dtype": "uint8"}), "in/b", "-o", "each").err
    assert "each of in/b/z*.tif got its own intensity scale" in said


def test_a_thumbnail_is_passed_by_and_a_series_is_chosen(convert):
    picture = pictures.photo()[:64, :96]
    with tifffile.TiffWriter("a.tif") as file:
        for step in (1, 6):
            file.write(picture[::step, ::step], metadata=None)
    assert np.array_equal(im.read("a.tif").data, picture)
    with tifffile.TiffWriter("b.ome.tif") as file:
        for number in (1, 2):
            file.write(
                STACK[0, number], metadata={"PhysicalSizeX": number, "PhysicalSizeY": number}
            )
    assert (
        "2 separate images; choose one, or all, with input.series"
        in convert("b.ome.tif", "c.tif", expect=1).err
    )
    convert("b.ome.tif", "c.tif", input={"series": 1})
    assert np.array_equal(tifffile.imread("c.tif"), STACK[0, 2])
    assert im.read("c.tif").spacing == (2, 2)


def test_an_ome_set_is_one_image_and_all_its_files_count(cli, config):
    def save(channel, value):
        uuid = "urn:uuid:00000000-0000-0000-0000-00000000000"
        planes = "".join(
            f'<TiffData FirstC="{c}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="c{c}.ome.tif">{uuid}{c}</UUID></TiffData>'
            for c in (0, 1)
        )
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="{uuid}{channel}">'
            f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
            'Type="uint8" SizeX="8" '
            f'SizeY="8" SizeC="2" SizeZ="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(
            f"c{channel}.ome.tif", np.full((8, 8), value, "u1"), description=xml, metadata=None
        )

    save(0, 10)
    for value in (20, 99):
        save(1, value)
        assert (
            "part of the image in c0.ome.tif"
            in cli("run", config(), "c?.ome.tif", "-o", "out", "--resume").err
        )
        assert tifffile.imread("out/c0.ome.tif")[:, 0, 0].tolist() == [10, value]
    assert not Path("out/c1.ome.tif").exists()
    assert (
        "overwrite the input"
        in cli("run", "job.yaml", "c0.ome.tif", "-o", "c1.ome.tif", expect=1).err
    )
    Path("c1.ome.tif").unlink()
    assert "lacks c1.ome.tif" in cli("run", "job.yaml", "c0.ome.tif", "-o", "b.tif").err
    assert np.array_equal(tifffile.imread("b.tif"), np.full((8, 8), 10))


def test_planar_rgb_and_positions_are_written_as_ome(convert):
    planar = np.moveaxis(pictures.photo()[:9, :11], 2, 0)
    tifffile.imwrite(
        "a.ome.tif", planar, photometric="rgb", planarconfig="separate", metadata={"axes": "SYX"}
    )
    convert("a.ome.tif", "b.ome.tif")
    assert np.array_equal(tifffile.imread("b.ome.tif"), pictures.photo()[:9, :11])
    tifffile.imwrite("c.tif", STACK, photometric="minisblack", metadata={"axes": "TRYX"})
    convert("c.tif", "d.ome.tif")
    with tifffile.TiffFile("d.ome.tif") as file:
        assert file.is_ome
        assert file.series[0].axes == "RTYX"
        assert np.array_equal(file.asarray(), STACK.swapaxes(0, 1))


def test_the_voxel_size_of_an_lsm_file_is_read():
    info = struct.pack("<Ii8i3d", 0x0400494C, 512, 40, 32, 2, 1, 1, 2, 4, 4, 2e-7, 2e-7, 3e-6)
    with tifffile.TiffWriter("a.lsm") as file:
        for z in (0, 1):
            file.write(
                STACK[0, z],
                metadata=None,
                extratags=[(34412, 1, 512, info.ljust(512, b"\0"), True)] if z == 0 else [],
            )
            file.write(STACK[0, z, :4, :4], subfiletype=1, metadata=None)
    assert im.read("a.lsm").spacing == pytest.approx((3, 0.2, 0.2))


def test_a_pixel_size_reaches_a_png_or_gets_a_notice(convert):
    im.write("a.tif", STACK[0, 0], spacing=0.5, units="µm")
    assert convert("a.tif", "b.png").err == ""
    assert iio.immeta("b.png")["dpi"] == pytest.approx((50800, 50800))
    assert "does not keep its pixel size" in convert("a.tif", "b.pgm").err
