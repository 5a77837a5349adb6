"""What files say of their channels and their acquisition, by writers and readers that are not ours.

Each writer gives a path and its items. `items_in` gives those of any output.
"""

from pathlib import Path

import nibabel
import numpy as np
import ome_types
import pydicom
import pytest
import rasterio
import tifffile
import zarr

from tests.runner.meaning.instruments.images import VALUES

COUNTS = VALUES.astype("u2")
NAMES, COLOURS, RANGES = ["DAPI & <1>", "µ GFP"], ["0000FF", "00FF00"], [(10, 200), (20, 300)]


def _of_channels(count):
    return {"names": NAMES[:count], "colours": COLOURS[:count], "ranges": RANGES[:count]}


def _look_up_table(colour):
    return np.outer([value // 255 for value in bytes.fromhex(colour)], range(256)).astype("u1")


def imagej_picture():
    tags = {"min": 10, "max": 200, "Labels": ["well A1"], "Info": "Gain = 3"}
    tifffile.imwrite("in.tif", COUNTS[0, 0], imagej=True, metadata=tags)
    return "in.tif", {"ranges": RANGES[:1], "labels": ["well A1"], "notes": "Gain = 3"}


def imagej_hyperstack():
    labels = [f"z{z} c{c}" for z, c in np.ndindex(3, 2)]
    tags = {"axes": "ZCYX", "mode": "composite", "Labels": labels, "Ranges": np.ravel(RANGES)}
    tags["LUTs"] = [_look_up_table(colour) for colour in COLOURS]
    tifffile.imwrite("in.tif", COUNTS.swapaxes(0, 1), imagej=True, metadata=tags)
    return "in.tif", {"colours": COLOURS, "ranges": RANGES, "labels": labels}


def imagej_calibrated():
    tags = {"min": 10, "max": 200, "cf": 0, "c0": -5, "c1": 2}
    tifffile.imwrite("in.tif", COUNTS[0, 0], imagej=True, metadata=tags)
    return "in.tif", {"ranges": [(15, 395)]}


def ome(count=2):
    numbers = [int(f"{colour}FF", 16) for colour in COLOURS[:count]]
    plane = {"PositionX": 5, "PositionY": -7, "ExposureTime": 0.25}
    tags = {"axes": "CYX", "Channel": {"Name": NAMES[:count], "Color": numbers}}
    tags |= {"Plane": [plane] * count, "CommentAnnotation": "Gain = 3"}
    tifffile.imwrite("in.ome.tif", COUNTS[:count, 0], metadata=tags)
    items = {"names": NAMES[:count], "colours": COLOURS[:count], "notes": "Gain = 3"}
    return "in.ome.tif", items | {"planes": [(5, -7, 0.25)] * count}


def ome_picture():
    return ome(1)


def gdal(count=2, **place):
    with rasterio.open("in.tif", "w", "GTiff", 24, 16, count, dtype="uint16", **place) as file:
        file.write(COUNTS[:count, 0])
        file.descriptions, file.units = NAMES[:count], ["K"] * count
    return "in.tif", {"names": NAMES[:count], "units": ["K"] * count}


def gdal_map():
    return gdal(transform=rasterio.Affine(10, 0, 5e5, 0, -10, 4e6), crs="EPSG:32633")


def gdal_picture():
    return gdal(1)


def ome_zarr():
    group = zarr.open_group("in.ome.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=COUNTS[:, 0])
    axes = [{"name": "c", "type": "channel"}, *({"name": a, "type": "space"} for a in "yx")]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    channels = [
        {"label": name, "color": colour, "window": {"min": 0, "max": 999, "start": a, "end": b}}
        for name, colour, (a, b) in zip(NAMES, COLOURS, RANGES, strict=True)
    ]
    group.attrs["omero"] = {"channels": channels}
    return "in.ome.zarr", _of_channels(2)


def nifti():
    scan = nibabel.Nifti1Image(COUNTS[0, 0].T, np.eye(4))
    scan.header["cal_min"], scan.header["cal_max"] = RANGES[0]
    scan.to_filename("in.nii")
    return "in.nii", {"ranges": RANGES[:1]}


def dicom():
    data = pydicom.examples.ct
    data.WindowCenter, data.WindowWidth = 105, 190
    data.save_as("in.dcm")
    return "in.dcm", {"ranges": RANGES[:1]}


def czi_picture():
    czi = pytest.importorskip("pylibCZIrw.czi")
    blue, ends = czi.Rgb8Color(0, 0, 255), np.divide(RANGES[0], 65535)
    shown = czi.ChannelDisplaySettingsDataClass(True, czi.TintingMode.Color, blue, *ends)
    with czi.create_czi("in.czi") as file:
        file.write(COUNTS[0, 0])
        file.write_metadata(channel_names={0: NAMES[0]}, display_settings={0: shown})
    return "in.czi", _of_channels(1) | {"notes": "<ImageDocument"}


WRITERS = [
    imagej_picture, imagej_hyperstack, imagej_calibrated, ome, ome_picture, gdal, gdal_map,
    gdal_picture, ome_zarr, nifti, dicom, czi_picture,
]  # fmt: skip


def _in_ome(path):
    described = ome_types.from_tiff(path, validate=True)
    pixels, items = described.images[0].pixels, {}
    for each in described.structured_annotations:
        if isinstance(each.value, str):
            items["notes"] = each.value
        elif "ranges" in each.namespace:
            items["ranges"] = [[*map(float, entry.value.split())] for entry in each.value.ms]
        else:
            items["labels"] = [entry.value for entry in each.value.ms]
    return items | {
        "names": [channel.name for channel in pixels.channels],
        "colours": [bytes(c.color.as_rgb_tuple()[:3]).hex().upper() for c in pixels.channels],
        "planes": [(p.position_x, p.position_y, p.exposure_time) for p in pixels.planes],
    }


def _in_imagej(tags):
    stored = np.reshape(tags.get("Ranges", [tags.get("min", 0), tags.get("max", 0)]), (-1, 2))
    return {
        "ranges": stored * tags.get("c1", 1) + tags.get("c0", 0),
        "colours": [bytes(table[:, -1]).hex().upper() for table in tags.get("LUTs", ())],
        "labels": np.atleast_1d(tags.get("Labels", [])).tolist(),
        "notes": tags.get("Info", ""),
    }


def _in_tiff(path):
    with rasterio.open(path) as file:
        items = {"names": [*file.descriptions], "units": [*file.units]}
    with tifffile.TiffFile(path) as file:
        return items | (_in_ome(path) if file.is_ome else _in_imagej(file.imagej_metadata or {}))


def _in_ome_zarr(path):
    attributes = dict(zarr.open_group(path).attrs)
    channels = attributes.get("ome", attributes).get("omero", {})
    channels = channels.get("channels", [])
    return {
        "names": [each["label"] for each in channels],
        "colours": [each["color"] for each in channels],
        "ranges": [(each["window"]["start"], each["window"]["end"]) for each in channels],
    }


def items_in(name):
    if name.endswith((".tif", ".btf")):
        return _in_tiff(next(Path().glob(name.replace("{slice}", "*"))))
    if name.endswith(".ome.zarr") or (name.endswith(".zarr") and Path(name, "0").is_dir()):
        return _in_ome_zarr(name)
    if name.endswith(".nii"):
        header = nibabel.load(name).header
        return {"ranges": [(header["cal_min"], header["cal_max"])]}
    if name.endswith(".dcm") and Path(name).is_file():
        data = pydicom.dcmread(name)
        centre, width = (float(data.get(f"Window{key}", 0)) for key in ("Center", "Width"))
        return {"ranges": [(centre - width / 2, centre + width / 2)]}
    return {}
