"""Nikon's files keep their times, optics and colours."""

import struct
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile

from tests.runner.meaning.instruments.images import VALUES

pytestmark = pytest.mark.filterwarnings("ignore")


def test_nd2_keeps_its_time_and_optics_for_deblur(convert, samples):
    convert(samples / "files/nd2/example-timelapse.nd2", "a.tif")
    (image,) = ome_types.from_tiff("a.tif").images
    assert image.pixels.time_increment == pytest.approx(0.50016, 1e-4)
    assert (
        image.pixels.channels[0].emission_wavelength,
        image.objective_settings.refractive_index,
    ) == (512, 1)


def test_nd2_keeps_its_channels_and_its_acquisition(convert, samples):
    nd2 = pytest.importorskip("nd2")
    source = samples / "files/nd2/example-multichannel.nd2"
    convert(source, "a.tif")
    with nd2.ND2File(source) as file:
        theirs = file.ome_metadata().images[0].pixels
    ours = ome_types.from_tiff("a.tif", validate=True).images[0].pixels
    assert len({channel.color.as_hex() for channel in ours.channels}) > 2
    for wanted, found in zip(theirs.channels, ours.channels, strict=True):
        assert (found.name, found.color.as_hex()) == (wanted.name, wanted.color.as_hex())
    assert ours.planes[0].position_x == pytest.approx(theirs.planes[0].position_x)
    assert all(plane.exposure_time for plane in ours.planes)


def write_nd2(name, pixels):
    """A colour picture in version 3: chunks, and a map of them at the end."""

    def chunk(title, body):
        return struct.pack("<IIQ", 0x0ABECEDA, len(title), len(body)) + title + body

    def entry(kind, key, body):
        return bytes([kind, len(key) + 1]) + f"{key}\0".encode("utf-16-le") + body

    def level(key, *levels, **numbers):
        entries = [*levels, *(entry(3, each, struct.pack("<I", n)) for each, n in numbers.items())]
        body, count = b"".join(entries), len(entries)
        length = len(entry(11, key, bytes(12))) + len(body)
        return entry(11, key, struct.pack("<IQ", count, length) + body + bytes(8 * count))

    plane = level("a0", level("pFluorescentProbe", m_uiColor=0), uiCompCount=3)
    planes = level("sPicturePlanes", level("sPlaneNew", plane), uiCount=1)
    high, wide, _ = pixels.shape
    sizes = {"uiWidth": wide, "uiWidthBytes": 3 * wide, "uiHeight": high, "uiSequenceCount": 1}
    depths = {"uiComp": 3, "uiBpcInMemory": 8, "uiBpcSignificant": 8, "uiVirtualComponents": 3}
    chunks = {
        b"ImageAttributesLV!": level("SLxImageAttributes", **sizes, **depths, eCompression=2),
        b"ImageMetadataSeqLV|0!": level(
            "SLxPictureMetadata", planes, bCalibrated=0, dCalibration=0
        ),
        b"ImageDataSeq|0!": bytes(8) + pixels.tobytes(),
    }
    content, places = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for title, body in chunks.items():
        places += title + struct.pack("<QQ", len(content), len(body))
        content += chunk(title.ljust(4072, b"\0"), body)  # So the data starts a page.
    places += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    Path(name).write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", places))


def test_nd2_stores_blue_first(convert):
    nd2 = pytest.importorskip("nd2")
    colours = np.moveaxis(VALUES[0], 0, -1)
    write_nd2("a.nd2", colours[..., ::-1])
    # This fails if the package comes to swap them itself.
    assert np.array_equal(nd2.imread("a.nd2"), colours[..., ::-1])
    convert("a.nd2", "b.tif")
    assert np.array_equal(tifffile.imread("b.tif"), colours)
    assert not ome_types.from_tiff("b.tif").images[0].pixels.channels[0].emission_wavelength
