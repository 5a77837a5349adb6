"""`read`, `write`, xarrays, and looking into a pipeline."""

from pathlib import Path
from threading import Barrier, active_count, get_ident

import dask.array as da
import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile
import xarray

import imdiffuse as im
from imdiffuse.runner._stages.memory import ImageInMemory
from tests import pictures

SMOOTH = im.load_pipeline({"version": 2, "stages": [{"stage": "diffuse", "time": 2}]})
STACK = (pictures.scene(4, 2, 12, 14) * 200).astype(np.uint16)


def test_metadata_rides_from_read_to_write():
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    tifffile.imwrite("a.ome.tif", STACK, metadata=metadata | {"Channel": {"Name": ["GFP", "DAPI"]}})
    image = im.read("a.ome.tif")
    assert (image.axes, image.spacing, image.units) == ("ZCYX", (2, 0.5, 0.5), "µm")
    assert (image.channels, image.mask) == (("GFP", "DAPI"), None)
    im.write("b.ome.tif", image.with_data(image.data / 2))
    with tifffile.TiffFile("b.ome.tif") as file:
        assert np.array_equal(file.asarray(), STACK / 2)
        assert 'PhysicalSizeZ="2.0"' in file.ome_metadata
        assert 'Name="DAPI"' in file.ome_metadata
    with pytest.raises(ValueError, match="must have the image's shape"):
        image.with_data(STACK[0])


def test_read_apply_and_write_give_the_bytes_of_a_run(cli):
    scan = nibabel.Nifti1Image(STACK[:, 0].T.astype("i2"), np.diag([1, 1, 3, 1]))
    scan.header.set_slope_inter(0.5, -1000)
    scan.to_filename("a.nii")
    image = im.read("a.nii")
    assert np.array_equal(image.data, nibabel.load("a.nii").get_fdata())
    Path("job.yaml").write_text(SMOOTH.to_yaml())
    cli("run", "job.yaml", "a.nii", "-o", "run.nii")
    im.write("python.nii", SMOOTH.apply(image))
    assert Path("python.nii").read_bytes() == Path("run.nii").read_bytes()
    im.write("shifted.nii", image.with_data(image.data + 1))
    assert np.array_equal(nibabel.load("shifted.nii").get_fdata(), image.data + 1)


def test_the_floats_of_a_filter_go_back_into_the_pictures_type():
    iio.imwrite("a.png", pictures.photo()[:20, :30] // 2)
    image = im.read("a.png")
    smooth = image.with_data(im.presmooth(image, 1, channel_axis=-1))
    im.write("b.png", smooth)
    assert np.array_equal(iio.imread("b.png"), np.rint(smooth.data))
    assert np.array_equal(iio.imread(smooth._repr_png_()), np.rint(smooth.data))


def test_write_warns_of_what_is_lost_and_read_names_the_file():
    with pytest.warns(UserWarning, match="PNG cannot hold float32") as caught:
        im.write("a.png", pictures.scene(5, 6))
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match=r"gone\.png: there is no such file"):
        im.read("gone.png")
    np.save("holes.npy", [[1, np.nan], [2, 3]])
    assert im.read("holes.npy").mask.tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize(
    ("dims", "axes"),
    [
        (("z", "channel", "y", "x"), "ZCYX"),
        (("time", "band", "lat", "lon"), "TCYX"),
        (("run", "Z", "X", "Y"), "UZXY"),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_the_names_of_an_xarray_give_its_axes(dims, axes, lazy):
    data = da.from_array(STACK, 7) if lazy else STACK
    labelled = xarray.DataArray(data, {dims[0]: list("abcd")}, dims, "scan", {"unit": "K"})
    result = SMOOTH.apply(labelled)
    assert isinstance(result.data, type(data))
    xarray.testing.assert_identical(result, labelled.copy(data=SMOOTH.apply(STACK, axes=axes)))


def test_an_xarray_names_channels_and_masks_and_may_lose_its_colours():
    labelled = xarray.DataArray(STACK[0], {"c": ["GFP", "DAPI"]}, ("c", "y", "x"))
    mask = xarray.DataArray(pictures.noise(14, 12) > 60, dims=("x", "y"))
    result = SMOOTH.with_settings({"diffuse.channels": ["DAPI"]}).apply(labelled, mask=mask)
    assert np.array_equal(result[0], STACK[0, 0])
    assert np.array_equal(result[1], SMOOTH.apply(STACK[0, 1], mask=mask.data.T))
    luma = im.load_pipeline({"version": 2, "stages": [{"stage": "convert_colour", "to": "luma"}]})
    assert luma.apply(xarray.DataArray(pictures.photo()[:5, :6], dims=("y", "x", "rgb"))).dims == (
        "y",
        "x",
    )


def test_steps_are_the_results_of_each_beginning():
    whole, image = im.load_pipeline("enhance"), pictures.photo()[:30, :40]
    steps = whole.steps(image)
    assert [name for name, _ in steps] == [s.get("name", s["stage"]) for s in whole.stages]
    for count, (_, result) in enumerate(steps, 1):
        beginning = whole.with_settings({"stages": whole.stages[:count]})
        assert np.array_equal(result, beginning.apply(image))


def test_a_changed_copy_leaves_the_original_and_survives_yaml():
    changed = SMOOTH.with_settings(
        {
            "diffuse.contrast": [1e-7, "auto"],
            "diffuse.slicewise": True,
            "description": "1e3",
            "input": "a\\b: [1].png",
        }
    )
    assert SMOOTH.stages[0]["contrast"] == "auto"
    SMOOTH.stages[0]["time"] = 9
    assert SMOOTH.stages[0]["time"] == 2
    Path("job.yaml").write_text(changed.to_yaml())
    assert im.load_pipeline("job.yaml").stages == changed.stages
    assert im.load_pipeline("job.yaml").to_yaml() == changed.to_yaml()
    with pytest.raises(ValueError, match=r"diffuse\.time=-1: .*time must be"):
        SMOOTH.with_settings({"diffuse.time": -1})


def test_progress_rises_to_one():
    seen = []
    SMOOTH.apply(STACK, axes="TCYX", progress=seen.append)
    assert seen == sorted(seen)
    assert len(seen) >= 8
    assert seen.index(1) == len(seen) - 1


FRAMES = np.stack([pictures.scene(20, 30, seed=seed) for seed in range(24)]).astype("u1")


def test_small_frames_go_side_by_side_with_the_same_result_and_progress_on_this_thread(monkeypatch):
    callers, workers, start, meeting = set(), set(), ImageInMemory.start, Barrier(3)
    alone = SMOOTH.apply(FRAMES, axes="TYX", threads=1)

    def watched(image, part):
        if get_ident() not in workers:
            workers.add(get_ident())
            meeting.wait(20)
        return start(image, part)

    monkeypatch.setattr(ImageInMemory, "start", watched)
    together = SMOOTH.apply(
        FRAMES, axes="TYX", threads=3, progress=lambda _: callers.add(get_ident())
    )
    assert np.array_equal(together, alone)
    assert (len(workers), callers) == (3, {get_ident()})


@pytest.mark.parametrize("number", [0, 1, 23])
def test_an_error_in_any_frame_ends_those_beside_it(monkeypatch, number):
    finish, threads = ImageInMemory.finish, active_count()

    def failing(image, part, started):
        if part.number == number:
            raise MemoryError
        return finish(image, part, started)

    monkeypatch.setattr(ImageInMemory, "finish", failing)
    with pytest.raises(MemoryError):
        SMOOTH.apply(FRAMES, axes="TYX", threads=3)
    assert active_count() <= threads


def test_apply_keeps_dim_light_in_floats_or_warns_as_the_command_does():
    counts = np.random.default_rng(0).poisson(0.3, (64, 64)).astype(np.uint16)
    pipeline = {"stages": [{"stage": "presmooth", "sigma": 3}], "output": {"dtype": "float32"}}
    pipeline["input"] = {"range": "native"}
    result = im.load_pipeline(pipeline | {"version": 4}).apply(counts)
    assert result.mean() == pytest.approx(counts.mean(), rel=1e-4)
    lazy = im.load_pipeline(pipeline | {"version": 4}).apply(da.from_array(counts, 32))
    assert np.array_equal(lazy.compute(), result)
    with pytest.warns(UserWarning, match="rounding to uint16 changes the light"):
        assert im.load_pipeline(pipeline | {"version": 3}).apply(counts).dtype == np.uint16
