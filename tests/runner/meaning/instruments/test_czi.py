"""Zeiss's files keep their axes, channels and acquisition."""

import struct
from pathlib import Path

import numpy as np
import ome_types
import pytest

import imdiffuse
from tests.runner.meaning.instruments.images import VALUES

pytestmark = pytest.mark.filterwarnings("ignore")


def test_czi_keeps_its_colours_and_its_further_axes_without_a_pixel_size(convert):
    czi = pytest.importorskip("pylibCZIrw.czi")
    red, blue = (
        czi.ChannelDisplaySettingsDataClass(True, czi.TintingMode.Color, czi.Rgb8Color(*rgb), 0, 1)
        for rgb in ((255, 0, 0), (0, 0, 255))
    )
    with czi.create_czi("a.czi") as file:
        for c, h in np.ndindex(2, 3):
            file.write(VALUES[c, h], plane={"C": c, "Z": h})
        file.write_metadata(display_settings={0: red, 1: blue})
    # The library writes no phases, so the slices are renamed.
    Path("a.czi").write_bytes(Path("a.czi").read_bytes().replace(b"Z\0\0\0", b"H\0\0\0"))
    image = imdiffuse.read("a.czi")
    assert (image.axes, image.data.tolist()) == ("HCYX", VALUES.swapaxes(0, 1).tolist())
    convert("a.czi", "b.ome.tif")
    channels = ome_types.from_tiff("b.ome.tif").images[0].pixels.channels
    assert [channel.color.as_rgb_tuple() for channel in channels] == [(255, 0, 0), (0, 0, 255)]


def with_facts(name, facts):
    """The library writes none of these. A longer XML is appended, in the place of the old."""
    content = Path(name).read_bytes()
    start = content.index(b"ZISRAWMETADATA")
    (length,) = struct.unpack_from("<i", content, start + 32)
    xml = content[start + 288 : start + 288 + length]
    for before, addition in facts.items():
        assert before in xml
        xml = xml.replace(before, addition + before, 1)
    sizes = struct.pack("<qqi252x", 256 + len(xml), 256 + len(xml), len(xml))
    pointer = struct.pack("<q", len(content))
    segment = content[start : start + 16] + sizes + xml
    Path(name).write_bytes(content[:92] + pointer + content[100:] + segment)


def test_czi_gives_its_acquisition_to_the_fields_of_ome(convert):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi("a.czi") as file:
        file.write(VALUES[0, 0].astype("u2"))
        file.write_metadata(channel_names={0: "DAPI"})
    scene = b'<Scene Index="0"><CenterPosition>47.5,-35</CenterPosition></Scene>'
    facts = {
        b"</Channel>": b"<ExposureTime>150000000</ExposureTime>",
        b"</Dimensions>": b"<S><Scenes>%s</Scenes></S>" % scene,
        b"</Image>": b"<ComponentBitCount>14</ComponentBitCount>"
        b"<AcquisitionDateAndTime>2023-01-06T10:41:51.7217589Z</AcquisitionDateAndTime>",
    }
    with_facts("a.czi", facts)
    assert convert("a.czi", "b.tif").err == ""
    (image,) = ome_types.from_tiff("b.tif", validate=True).images
    (plane,), (channel,) = image.pixels.planes, image.pixels.channels
    assert (plane.position_x, plane.position_y, plane.exposure_time) == (47.5, -35, 0.15)
    assert (channel.name, image.pixels.significant_bits) == ("DAPI", 14)
    assert f"{image.acquisition_date:%F %T}" == "2023-01-06 10:41:51"
    said = " ".join(convert("a.czi", "b.nii").err.split())
    assert "position of its stage" in said
    assert "exposure times" in said
