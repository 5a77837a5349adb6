"""What other runs, failures and forks may not do to a run."""

import gc
import threading
import weakref
from pathlib import Path

import numpy as np

from imdiffuse._base.lazy import cached_property
from imdiffuse.runner._batch import one_image
from imdiffuse.runner._files import write_text
from tests import pictures

SMOOTH = {"stage": "presmooth", "sigma": 1}


def test_resume_does_not_trust_what_another_run_put_in_the_place_of_an_output(
    cli, config, monkeypatch
):
    np.save("in.npy", pictures.scene(20, 30))
    run, remember = (
        ("run", config(SMOOTH), "in.npy", "-o", "out.npy"),
        one_image._Processing.remember,
    )

    def overtaken(work):
        write_text(Path("out.npy"), "the other run's result")
        remember(work)

    with monkeypatch.context() as patch:
        patch.setattr(one_image._Processing, "remember", overtaken)
        cli(*run)
    assert "Skipped" not in cli(*run, "--resume").out
    assert "Skipped" in cli(*run, "--resume").out


def test_resume_writes_again_what_was_removed_if_another_pipeline_has_replaced_it(cli, config):
    np.save("in.npy", pictures.scene(20, 30))
    run = "run", config(SMOOTH), "in.npy", "-o", "a.npy", "--removed", "removed.npy"
    cli(*run)
    right = np.load("removed.npy")
    assert "Skipped" in cli(*run, "--resume").out
    other = config(SMOOTH | {"sigma": 3}, name="other.yaml")
    cli("run", other, "in.npy", "-o", "b.npy", "--removed", "removed.npy")
    cli(*run, "--resume")
    assert np.array_equal(np.load("removed.npy"), right)


def test_a_failed_image_is_freed_at_once(cli, config, monkeypatch):
    np.save("in.npy", np.full((20, 30), np.nan))
    load, images = one_image.load, []

    def noted(*arguments):
        images.append(weakref.ref(image := load(*arguments)))
        return image

    monkeypatch.setattr(one_image, "load", noted)
    gc.disable()
    try:
        cli("run", config({"stage": "inpaint"}), "in.npy", "-o", "out.npy", expect=1)
        assert [image() for image in images] == [None]
    finally:
        gc.enable()


def test_a_cached_property_holds_no_lock_that_a_fork_could_inherit():
    both_inside = threading.Barrier(2, timeout=10)

    class Slow:
        @cached_property
        def value(self):
            return both_inside.wait()

    (thread := threading.Thread(target=lambda: Slow().value)).start()
    assert (slow := Slow()).value == slow.value
    thread.join()
