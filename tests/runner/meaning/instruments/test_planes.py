"""The stage position and the time of each plane, and the optics, reach the fields of OME."""

import struct
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile

from tests.runner.meaning.instruments.images import VALUES
from tests.runner.meaning.instruments.test_czi import with_facts
from tests.runner.meaning.instruments.test_lif import write_lif

pytestmark = pytest.mark.filterwarnings("ignore")


def described(name):
    return ome_types.from_tiff(name, validate=True)


def with_plane_notes(name, notes):
    """The library writes none. Each block is copied to the end with them, and listed there."""
    content = bytearray(Path(name).read_bytes())
    entry = struct.unpack_from("<q", content, 84)[0] + 160
    for text in notes:
        place, count = struct.unpack_from("<6xq14xi", content, entry)
        old, _, size = struct.unpack_from("<iiq", content, place + 32)
        block = content[place : place + 288] + text + content[place + 288 + old :][:size]
        struct.pack_into("<qqi", block, 16, len(block) - 32, len(block) - 32, len(text))
        struct.pack_into("<q", content, entry + 6, len(content))
        content, entry = content + block, entry + 32 + 20 * count
    Path(name).write_bytes(content)


def write_czi(name, heights, facts=()):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(name) as file:
        for z in range(len(heights)):
            file.write(VALUES[0, z].astype("u1"), plane={"Z": z})
        file.write_metadata(channel_names={0: "DAPI"})
    note = (
        "<METADATA><Tags><AcquisitionTime>2024-09-03T15:04:0{}.5000000Z</AcquisitionTime>"
        "<StageXPosition>+0062.5</StageXPosition><StageYPosition>-1</StageYPosition>"
        "<FocusPosition>{}</FocusPosition></Tags></METADATA>"
    )
    with_plane_notes(name, [note.format(*each).encode() for each in enumerate(heights)])
    with_facts(name, dict(facts))


def test_czi_gives_the_focus_of_each_plane_and_its_excitation(convert):
    facts = {b"</Channel>": b"<ExcitationWavelength>353</ExcitationWavelength>"}
    write_czi("a.czi", [-7013.5, -7012.5, -7012], facts)
    assert convert("a.czi", "b.tif").err == ""
    pixels = described("b.tif").images[0].pixels
    found = [(p.position_x, p.position_z, p.delta_t) for p in pixels.planes]
    assert found == [(62.5, -7013.5, 0), (62.5, -7012.5, 1), (62.5, -7012, 2)]
    assert pixels.channels[0].excitation_wavelength == 353
    for source in ("a.czi", "b.tif"):
        said = " ".join(convert(source, "c.ome.zarr").err.split())
        assert "excitation" in said
        assert "position" in said


def test_numbered_files_keep_the_position_of_each_plane(convert):
    Path("in").mkdir()
    write_czi("in/0.czi", [1, 2])
    write_czi("in/1.czi", [11, 12])
    convert("in", "b.tif", input={"sequence": "C"})
    planes = described("b.tif").images[0].pixels.planes
    assert [plane.position_z for plane in planes] == [1 + p.the_z + 10 * p.the_c for p in planes]
    assert len(planes) == 4


def test_the_palette_of_czi_is_named(convert):
    shown = b"<Channels><Channel><ColorMode>Palette</ColorMode></Channel></Channels>"
    write_czi("a.czi", [0], {b"</Metadata>": b"<DisplaySetting>%s</DisplaySetting>" % shown})
    assert "palette" in convert("a.czi", "b.tif").err


def test_nd2_gives_the_focus_of_each_plane(convert, samples):
    nd2 = pytest.importorskip("nd2")
    convert(source := samples / "files/nd2/example-zstack.nd2", "a.tif")
    with nd2.ND2File(source) as file:
        wanted = [row["Z Coord [µm]"] for row in file.events()]
    found = [plane.position_z for plane in described("a.tif").images[0].pixels.planes]
    assert found == pytest.approx(wanted)
    assert np.diff(found) == pytest.approx(6, abs=0.1)


def test_lif_gives_its_stage_and_its_display_range(convert):
    write_lif("a.lif", (VALUES[:1], (3, 2, 1)))
    content = Path("a.lif").read_bytes()
    end = 13 + 2 * struct.unpack_from("<I", content, 9)[0]
    scaling = '<ChannelScalingInfo BlackValue="0.2" WhiteValue="0.4" GammaValue="1"/>'
    xml = (
        content[13:end]
        .decode("utf-16-le")
        .replace("<Lens ", '<Lens StagePosX="0.05" StagePosY="0.02" Magnification="63" ')
        .replace('Origin="0"', 'Origin="1e-5"')
        .replace("</Image>", f'<Attachment Name="ViewerScaling">{scaling}</Attachment></Image>')
    )
    start = struct.pack("<IIBI", 0x70, 5 + 2 * len(xml), 42, len(xml))
    Path("a.lif").write_bytes(start + xml.encode("utf-16-le") + content[end:])
    assert convert("a.lif", "b.tif").err == ""
    ome = described("b.tif")
    planes = ome.images[0].pixels.planes
    assert [p.position_z for p in planes] == pytest.approx(10 + 0.2 * np.arange(len(VALUES[0])))
    assert (planes[0].position_x, planes[0].position_y) == (50_000, 20_000)
    assert ome.instruments[0].objectives[0].nominal_magnification == 63
    assert "51.0 102.0" in tifffile.tiffcomment("b.tif")


def test_lsm_gives_its_position(convert):
    sizes = 0x0400494C, 512, 8, 8, 2, 1, 1, 1, 4, 4
    facts = struct.pack("<Ii8i6d", *sizes, 2e-7, 2e-7, 3e-6, 1e-3, 2e-3, 5e-6).ljust(512, b"\0")
    with tifffile.TiffWriter("a.lsm") as file:
        for tags in ([(34412, 1, 512, facts, True)], []):
            file.write(np.eye(8, dtype="u1"), metadata=None, extratags=tags)
            file.write(np.eye(4, dtype="u1"), subfiletype=1, metadata=None)
    convert("a.lsm", "b.tif")
    plane = described("b.tif").images[0].pixels.planes[0]
    assert (plane.position_x, plane.position_y, plane.position_z) == (1000, 2000, 5)


def test_the_thumbnail_of_a_slide_is_no_slice(convert):
    pixels = np.random.default_rng(0).integers(0, 256, (16, 16, 3), "u1")
    caption = "Aperio Image Library v12\n16x16 RGB|AppMag = 20|MPP = 0.499"
    with tifffile.TiffWriter("a.svs") as file:
        file.write(pixels, tile=(16, 16), description=caption, metadata=None)
        file.write(pixels // 2, description=caption, metadata=None)
    assert convert("a.svs", "b.tif").err == ""
    assert np.array_equal(tifffile.imread("b.tif"), pixels)
    assert described("b.tif").instruments[0].objectives[0].nominal_magnification == 20
