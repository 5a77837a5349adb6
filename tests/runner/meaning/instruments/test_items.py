"""Whatever a reader takes in comes back from the output, or the run names it. Never both."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from imdiffuse.runner._cli import status
from imdiffuse.runner._formats import Header, formats
from tests.runner.meaning.instruments import items
from tests.runner.meaning.instruments.items import WRITERS, items_in

pytestmark = pytest.mark.filterwarnings("ignore")

TARGETS = [
    *(f"o{kind.endings[0]}" for kind in formats().values() if kind.endings and not kind.caveat),
    *("o.ome.tif", "o.ome.zarr", "s{slice}.tif", "s{slice}.png"),
]
WORDS = {
    "names": "names of its channels",
    "colours": "colours of its channels",
    "ranges": "display range",
    "labels": "labels of its slices",
    "notes": "notes on how it was taken",
    "planes": "positions of its planes",
    "units": "UNITTYPE",
}


def is_kept(item, wanted, found):
    if item == "ranges":
        return np.shape(found) == np.shape(wanted) and np.allclose(found, wanted, 1e-4)
    if item == "units":  # GDAL shows only the first page of a stack.
        return found[:1] == wanted[:1]
    return wanted in found if item == "notes" else wanted == found


@pytest.mark.parametrize("dtype", [None, "uint8", "float32"])
@pytest.mark.parametrize("writer", WRITERS)
def test_each_item_comes_back_or_is_named(capsys, config, writer, dtype):
    source, wanted = writer()
    job, written = config(output={"dtype": dtype} if dtype else {}), 0
    for target in TARGETS:
        code = status(["run", job, source, "-o", target])
        said = " ".join(capsys.readouterr().err.split())
        if code:
            assert any(words in said for words in ("cannot hold", "needs another package")), said
            continue
        found, written = items_in(target), written + 1
        for item, value in wanted.items():
            is_named = WORDS[item] in said
            is_back = is_kept(item, value, found.get(item, []))
            assert is_back != is_named, (target, item, found, said)
    assert written > 8


@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_needs_no_notice_in_its_own_format(convert, writer):
    assert convert(writer()[0], "out/").err == ""


@pytest.mark.parametrize("writer", [items.imagej_picture, items.imagej_hyperstack, items.ome_zarr])
def test_what_ome_tiff_keeps_in_annotations_is_read_again(convert, writer):
    source, wanted = writer()
    assert convert(source, "a.ome.tif").err == convert("a.ome.tif", "b.ome.tif").err == ""
    convert("b.ome.tif", "c.ome.zarr")
    assert items_in("c.ome.zarr")["ranges"] == wanted["ranges"]
    assert "display range" in convert("b.ome.tif", "d.ome.tif", output={"dtype": "uint8"}).err
    assert "ranges" not in items_in("d.ome.tif")


def test_files_that_are_channels_keep_what_each_says(convert):
    Path("in").mkdir()
    for number in range(2):
        Path(items.ome_picture()[0]).rename(f"in/{number}.tif")
    convert("in", "o.ome.zarr", input={"sequence": "C"})
    assert items_in("o.ome.zarr")["names"] == items.NAMES[:1] * 2


def test_no_field_of_a_header_escapes_these_tests():
    """A writer may ignore a new field in silence. So it must join one of these groups."""
    here = "channels channel_colours display_ranges plane_labels original_metadata extras"
    in_test_kinds = (
        "shape dtype axes colours bands alpha_channel spacing unit interval affine nodata "
        "hole_values valid slope intercept curves side_cars"
    )
    by_format = (
        "thickness acquisition optics light icc exif xmp iptc dpi orientation bottom_up is_bayer"
    )
    not_of_the_image = (
        "format guessed side_if_slices lossy lineage doubt bits packed stretch new_light "
        "stated_light mosaic_size notices companions members details"
    )
    known = " ".join([here, in_test_kinds, by_format, not_of_the_image]).split()
    assert {field.name for field in fields(Header)} == set(known)
