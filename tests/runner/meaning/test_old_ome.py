"""OME-XML of an old schema becomes valid XML of the current one."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

pytestmark = pytest.mark.filterwarnings("ignore")
GREY = np.random.default_rng(0).integers(0, 256, (16, 24), "u1")
PIXELS = (
    '<Pixels ID="Pixels:0" DimensionOrder="XYZCT" {type}="uint8" SizeX="24" SizeY="16" SizeZ="1" '
    'SizeC="1" SizeT="1" PhysicalSizeX="0.25" PhysicalSizeY="0.25">'
)
BODIES = {
    "2008-09": '<Group ID="Group:0"/><Instrument ID="Instrument:0"><Objective ID="Objective:1">'
    "<LensNA>0.14E1</LensNA><NominalMagnification>63</NominalMagnification></Objective>"
    '</Instrument><Image ID="Image:0"><CreationDate>2014-11-20T10:22:19</CreationDate>'
    '<ObjectiveRef ID="Objective:1" RefractiveIndex="1.518"/>'
    '<LogicalChannel ID="LogicalChannel:0" Name="GFP" EmWave="510" ExWave="0" Mode="Other"/>'
    + PIXELS.format(type="PixelType")
    + '<TiffData/><Plane TheZ="0" TheT="0" TheC="0"><PlaneTiming ExposureTime="0.5"/>'
    '<StagePosition PositionX="0.04"/></Plane></Pixels></Image>',
    "2011-06": '<Instrument ID="Instrument:0">'
    '<Objective ID="Objective:1" LensNA="1.4" NominalMagnification="63"/></Instrument>'
    '<Image ID="Image:0"><AcquiredDate>2014-11-20T10:22:19</AcquiredDate>'
    '<ObjectiveSettings ID="Objective:1" RefractiveIndex="1.518"/>'
    + PIXELS.format(type="Type")
    + '<Channel ID="Channel:0" Name="GFP" EmissionWavelength="510"/><TiffData/>'
    '<Plane TheZ="0" TheT="0" TheC="0" ExposureTime="0.5" PositionX="0.04"/></Pixels></Image>',
}


def write(schema, body, **settings):
    xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/{schema}">{body}</OME>'
    tifffile.imwrite("a.ome.tif", GREY, description=xml, metadata=None, ome=False, **settings)
    return xml


def written():
    return ElementTree.fromstring(tifffile.tiffcomment("b.ome.tif"))


@pytest.mark.parametrize("schema", BODIES)
def test_its_facts_reach_the_current_fields(convert, schema):
    xml = write(schema, BODIES[schema])
    assert not convert("a.ome.tif", "b.ome.tif").err
    root = written()
    assert all("2016-06" in element.tag for element in root.iter())
    for element, key, value in [
        ("Objective", "LensNA", 1.4),
        ("Objective", "NominalMagnification", 63),
        ("ObjectiveSettings", "RefractiveIndex", 1.518),
        ("Pixels", "PhysicalSizeX", 0.25),
        ("Channel", "EmissionWavelength", 510),
        ("Plane", "PositionX", 0.04),
        ("Plane", "ExposureTime", 0.5),
    ]:
        assert float(root.find(f".//{{*}}{element}").get(key)) == value
    assert root.find(".//{*}Plane").get("PositionXUnit") is None
    assert root.findtext(".//{*}AcquisitionDate") == "2014-11-20T10:22:19"
    assert root.findtext(".//{*}CommentAnnotation/{*}Value") == xml
    said = convert("a.ome.tif", "b.png").err
    assert "aperture" in said
    assert "positions" in said
    pytest.importorskip("ome_types").validate_xml(tifffile.tiffcomment("b.ome.tif"))


def test_what_has_no_field_is_named(convert):
    write("2011-06", BODIES["2011-06"] + '<ROI ID="ROI:0"/>')
    assert "ROI" in convert("a.ome.tif", "b.ome.tif").err


def test_a_parted_file_keeps_its_intensities_and_names_what_it_lacks(convert):
    other = "image--L00--S00--U00--V00--J20--C01.ome.tif"
    link = f'<TiffData FirstC="1"><UUID FileName="{other}">urn:uuid:1</UUID></TiffData>'
    green = np.outer([0, 257, 0], np.arange(256)).astype("u2")
    write("2008-09", BODIES["2008-09"].replace("<TiffData/>", link), colormap=green)
    assert other in convert("a.ome.tif", "b.ome.tif").err
    assert np.array_equal(tifffile.imread("b.ome.tif"), GREY)
    assert written().find(".//{*}Objective").get("LensNA") == "1.4"
    assert written().find(".//{*}Pixels").get("PhysicalSizeX") == "0.25"
