"""Leica's files keep their series, sizes, times and colours."""

import struct
from pathlib import Path

import liffile
import numpy as np
import ome_types
import pytest

import imdiffuse
from tests.runner.meaning.instruments.images import VALUES

pytestmark = pytest.mark.filterwarnings("ignore")


TABLES = "Magenta", "Green"


def write_lif(name, *images):
    """Each image has its channels first, and comes with Leica's numbers for its other axes."""
    elements, blocks = "", b""
    for n, (data, numbers) in enumerate(images):
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" Min="0" Max="255" Unit="" NameOfMeasuredQuantity="" LUTName="{TABLES[c]}" IsLUTInverted="0" BytesInc="{c * data.strides[0]}" BitInc="0"/>'  # noqa: E501
            for c in range(len(data))
        )
        axes = "".join(
            f'<DimensionDescription DimID="{number}" NumberOfElements="{length}" Origin="0" Length="{(length - 1) * (2 if number == 4 else 2e-7)}" Unit="{"s" if number == 4 else "m"}" BitInc="0" BytesInc="{stride}"/>'  # noqa: E501
            for number, length, stride in [
                *zip(numbers, data.shape[1:], data.strides[1:], strict=True)
            ][::-1]
        )
        lens = '<Attachment Name="HardwareSetting"><Lens NumericalAperture="1.3" RefractionIndex="1.46"/></Attachment>'  # noqa: E501
        elements += (
            f'<Element Name="scan{n}" UniqueID="{n}"><Data><Image><ImageDescription>'
            f"<Channels>{channels}"
            f"</Channels><Dimensions>{axes}</Dimensions></ImageDescription>{lens}</Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="{n}"/><Children/></Element>'
        )
        blocks += (
            struct.pack("<IIBQBI", 0x70, 16, 42, data.nbytes, 42, 1)
            + f"{n}".encode("utf-16-le")
            + data.tobytes()
        )
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="all"><Data><Experiment/></Data><Children>{elements}</Children></Element></LMSDataContainerHeader>'  # noqa: E501
    Path(name).write_bytes(
        struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 42, len(xml))
        + xml.encode("utf-16-le")
        + blocks
    )


def test_every_series_of_a_lif_file_goes_into_a_folder(convert):
    write_lif("a.lif", (VALUES, (3, 2, 1)), (VALUES[:1], (4, 3, 1)), (VALUES[:1], (5, 2, 1)))
    assert "or all," in convert("a.lif", "out/", expect=1).err
    assert "wavelengths of its scan" in convert("a.lif", "out/", input={"series": "all"}).err
    with liffile.LifFile("a.lif") as file:
        for number, image in enumerate(file.images):
            written = imdiffuse.read(f"out/a_s{number}.ome.tif")
            stored = "".join(image.dims).replace("λ", "E")
            order = [written.axes.index(letter) for letter in stored]
            assert np.array_equal(
                written.data.transpose([*{*range(written.data.ndim)} - {*order}, *order]).squeeze(),
                image.asarray(),
            )
    described = ome_types.from_tiff("out/a_s1.ome.tif")
    pixels = described.images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.size_y, pixels.time_increment) == (3, 16, 1, 2)
    assert (
        pixels.physical_size_z,
        described.instruments[0].objectives[0].lens_na,
    ) == pytest.approx((0.2, 1.3))


def test_info_names_its_own_option_for_a_series(cli):
    write_lif("a.lif", (VALUES, (3, 2, 1)), (VALUES[:1], (4, 2, 1)))
    assert "choose one with --series" in cli("info", "a.lif", expect=1).err
    assert "TYX" in cli("info", "a.lif", "--series", "1").out


@pytest.mark.parametrize("count", [1, 2])
def test_lif_keeps_the_colours_of_its_channels(convert, count):
    write_lif("a.lif", (VALUES[:count], (3, 2, 1)))
    assert convert("a.lif", "b.tif").err == ""
    with liffile.LifFile("a.lif") as file:
        tables = [each.get("LUTName") for each in file.xml_element.iter("ChannelDescription")]
    channels = ome_types.from_tiff("b.tif").images[0].pixels.channels
    assert [each.color.as_rgb_tuple() for each in channels] == [(255, 0, 255), (0, 255, 0)][:count]
    assert tables == [*TABLES[:count]]
    assert "colours of its channels" in convert("a.lif", "b.nii").err
