"""The TIFF files of OME, ImageJ and electron microscopes keep what they say of the image."""

from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile

import imdiffuse
from tests.runner.meaning.instruments.images import VALUES

pytestmark = pytest.mark.filterwarnings("ignore")


def test_deblur_takes_the_optics_of_each_channel_from_the_file(convert):
    tags = {
        "axes": "CYX",
        "PhysicalSizeX": 0.1,
        "PhysicalSizeY": 0.1,
        "Channel": {"EmissionWavelength": [450, 600]},
    }
    tifffile.imwrite("a.ome.tif", VALUES[0, :2], metadata=tags)
    stage = {"stage": "deblur", "noise": 5, "blur": {"na": 1.2, "wavelength": "auto"}}
    convert("a.ome.tif", "b.npy", stage)
    convert(
        "a.ome.tif", "c.npy", stage | {"blur": [{"na": 1.2, "wavelength": w} for w in (0.45, 0.6)]}
    )
    assert np.array_equal(np.load("b.npy"), np.load("c.npy"))
    said = convert(
        "a.ome.tif", "b.npy", stage | {"blur": {"na": "auto", "wavelength": 0.5}}, expect=1
    )
    assert "does not state it" in " ".join(said.err.split())


@pytest.mark.parametrize("name", ["z1.ome.tif", "set.companion.ome", "."])
def test_an_ome_set_with_a_companion_is_one_image(convert, name):
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'
    )
    planes = ""
    for z, plane in enumerate(VALUES[0]):
        link = xml.format(z, '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/>')
        tifffile.imwrite(f"z{z}.ome.tif", plane, description=link, metadata=None, ome=False)
        planes += f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'  # noqa: E501
    sizes = 'SizeX="24" SizeY="16" SizeZ="3" SizeC="1" SizeT="1" PhysicalSizeZ="2"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint8" {sizes}><Channel/>{planes}</Pixels>'
    Path("set.companion.ome").write_text(xml.format(9, f"<Image>{pixels}</Image>"))
    convert(name, "out/b.ome.tif")
    assert np.array_equal(tifffile.imread("out/b.ome.tif"), VALUES[0])
    assert ome_types.from_tiff("out/b.ome.tif").images[0].pixels.physical_size_z == 2


@pytest.mark.parametrize(
    "tags",
    [
        [(34682, "s", 0, "[Scan]\r\nPixelWidth=3.4e-009\r\nPixelHeight=3.4e-009\r\n")],
        [(34118, "s", 0, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 3.4 nm\r\n")],
        [(65003, "s", 0, "nm"), (65004, "s", 0, "nm"), (65009, "d", 1, 3.4), (65010, "d", 1, 3.4)],
    ],
    ids=["FEI", "Zeiss", "Gatan"],
)
def test_an_electron_micrograph_keeps_its_pixel_size(convert, tags):
    tifffile.imwrite("a.tif", VALUES[0, 0], metadata=None, extratags=tags)
    assert convert("a.tif", "b.tif").err == ""
    with tifffile.TiffFile("b.tif") as file:
        assert (file.imagej_metadata["unit"], 1 / file.pages.first.resolution[0]) == (
            "nm",
            pytest.approx(3.4),
        )


def test_bands_become_the_channels_of_an_ome_tiff(convert):
    bands = np.moveaxis(VALUES[0], 0, -1)
    tifffile.imwrite("a.tif", bands, photometric="minisblack", planarconfig="contig")
    convert("a.tif", "b.ome.tif")
    assert ome_types.from_tiff("b.ome.tif").images[0].pixels.size_c == 3
    assert np.array_equal(tifffile.imread("b.ome.tif"), VALUES[0])


def test_an_ome_tiff_keeps_all_that_its_xml_says_of_the_image(convert):
    model = ome_types.model
    detector = model.DetectorSettings(id="Detector:0", gain=3)
    sizes = {"size_x": 24, "size_y": 16, "size_z": 3, "size_c": 1, "size_t": 1}
    images = [
        model.Image(
            name=name,
            acquisition_date="2020-01-02T03:04:05",
            roi_refs=[model.ROIRef(id="ROI:0")],
            pixels=model.Pixels(
                dimension_order="XYZCT",
                type="uint8",
                channels=[model.Channel(detector_settings=detector)],
                tiff_data_blocks=[model.TiffData(ifd=3 * at, plane_count=3)],
                **sizes,
            ),
        )
        for at, name in enumerate(["first", "Ångström <2>"])
    ]
    source = model.OME(
        instruments=[model.Instrument(detectors=[model.Detector(id="Detector:0")])],
        images=images,
        rois=[model.ROI(id="ROI:0", union=[model.Point(x=1, y=2)])],
    )
    tifffile.imwrite(
        "a.tif",
        VALUES,
        description=source.to_xml().encode(),
        metadata=None,
        photometric="minisblack",
    )
    convert("a.tif", "b.tif", input={"series": 1}, output={"dtype": "float32"})
    written = ome_types.from_tiff("b.tif")
    (image,) = written.images
    assert (image.name, image.acquisition_date) == (images[1].name, images[1].acquisition_date)
    assert (written.rois[0].union[0].y, written.instruments) == (2, source.instruments)
    assert image.pixels.channels[0].detector_settings.gain == 3
    assert image.pixels.type == model.PixelType.FLOAT
    assert np.array_equal(tifffile.imread("b.tif"), VALUES[1])
    assert "ROI" in convert("b.tif", "c.nii").err


def test_a_look_up_table_of_imagej_is_kept_as_a_colour_or_named(convert):
    green = np.outer([0, 256, 0], range(256)).astype("u2")
    tifffile.imwrite("a.tif", VALUES[0, 0].astype("u2"), imagej=True, colormap=green)
    assert convert("a.tif", "b.tif").err == convert("a.tif", "b.ome.tif").err == ""
    assert np.array_equal(tifffile.TiffFile("b.tif").pages.first.colormap, green)
    (channel,) = ome_types.from_tiff("b.ome.tif").images[0].pixels.channels
    assert channel.color.as_rgb_tuple() == (0, 255, 0)
    tifffile.imwrite("a.tif", VALUES[0, 0], imagej=True, colormap=green[:, ::-1])
    assert convert("a.tif", "b.tif").err == ""
    assert "look-up table" in convert("a.tif", "b.ome.tif").err


def test_a_palette_of_all_greys_is_grey():
    tifffile.imwrite("a.tif", VALUES[0, 0], colormap=np.outer([257] * 3, range(256)).astype("u2"))
    assert np.array_equal(imdiffuse.read("a.tif").data, VALUES[0, 0])


def test_the_notes_of_a_microscope_become_a_comment_in_ome_tiff(convert):
    notes = "Laser <2> & 5 µW\n\x01Gain = 3"
    tifffile.imwrite("a.tif", VALUES[0, 0], imagej=True, metadata={"Info": notes})
    convert("a.tif", "b.ome.tif")
    (comment,) = ome_types.from_tiff("b.ome.tif").structured_annotations
    assert comment.value == notes.replace("\x01", "")


def test_imagej_keeps_its_regions_and_properties_or_names_them(convert):
    region = b"Iout" + bytes(60)
    tags = {"ROI": region, "Overlays": [region, region], "Properties": {"stain": "DAPI"}}
    tifffile.imwrite("a.tif", VALUES[0, 0], imagej=True, metadata=tags)
    assert convert("a.tif", "b.tif").err == ""
    with tifffile.TiffFile("b.tif") as file:
        assert {key: file.imagej_metadata[key] for key in tags} == tags
    assert "its overlay, or its setting stain" in convert("a.tif", "b.ome.tif").err
    tifffile.imwrite(
        "a.tif", VALUES[0, 0], imagej=True, metadata={"Properties": {"UniqueName": "1"}}
    )
    assert convert("a.tif", "b.ome.tif").err == ""
