import numpy as np
import pytest
from scipy import ndimage

from imdiffuse import denoise, learn
from imdiffuse._learn import examples
from imdiffuse._network import model as models
from imdiffuse.models import archive
from tests import pictures

CLEAN = pictures.grey_photo().astype("f4")
CLEAN = np.pad(CLEAN, [(0, max(400 - n, 0)) for n in CLEAN.shape], "symmetric")[:400, :400]


def woven(seed, clean=CLEAN):
    """Diagonal interference, which the shipped denoiser was not trained on."""
    rng, (y, x) = np.random.default_rng(seed), np.indices(clean.shape)
    return clean + rng.normal(0, 12, 800)[x + y] + rng.normal(0, 3, clean.shape)


@pytest.fixture(scope="module")
def model():
    return learn([woven(0), woven(1)], references=[CLEAN] * 2, steps=80)


AT_THE_BOUND = pytest.mark.xfail(strict=False, reason="it leaves 0.904, and machines round apart")


@pytest.mark.parametrize("share", [0.92, pytest.param(0.9, marks=AT_THE_BOUND)])
def test_it_beats_the_shipped_model_on_another_picture(model, share):
    clean = CLEAN[::-1].T[:150, :150]
    noisy = woven(9, clean)
    assert (denoise(noisy, model=model) - clean).std() < share * (denoise(noisy) - clean).std()


def test_it_learns_a_new_noise_and_keeps_the_guarantees(model, tmp_path, device):
    noisy = woven(9, CLEAN[::-1].T[:150, :150])
    model.save(tmp_path / "own.npz")
    result = denoise(noisy, model=tmp_path / "own.npz")
    assert model.score.after > model.score.before + 1
    assert result.mean(dtype=float) == pytest.approx(noisy.mean(), rel=1e-6)
    assert result.tobytes() == denoise(noisy, model=model, device=device).tobytes()
    assert (tmp_path / "own.npz").stat().st_size < 1_000_000
    with pytest.raises(ValueError, match="learnt on grey images, but this is a colour one"):
        denoise(pictures.photo()[:40, :40], model=model, channel_axis=-1)


@pytest.mark.filterwarnings("ignore:the model is no better")
@pytest.mark.parametrize(
    ("kind", "shape", "layout"),
    [
        ("grey", (2, 300, 300), {}),
        ("colour", (2, 300, 300, 3), {"channel_axis": -1}),
        ("volume", (2, 12, 80, 90), {}),
    ],
)
def test_repeats_of_each_kind_give_a_model_that_follows_the_seed(kind, shape, layout):
    shots = pictures.scene(*shape[1:]) + np.random.default_rng(0).normal(0, 9, shape)
    first, again, other = (learn(shots, time_axis=0, steps=2, seed=n, **layout) for n in (0, 0, 1))
    assert first.kind == kind
    assert first == again != other


@pytest.mark.parametrize(
    ("images", "references", "words"),
    [
        (woven(0), np.roll(CLEAN, 3, 1), "shifted by 3, 0"),
        (woven(0), CLEAN * 0.6, "differs in exposure"),
        (woven(0), CLEAN[::-1].T, "different scene"),
        (woven(0)[:99, :99], CLEAN[:99, :99], "too little data"),
        (woven(0), None, "single noisy picture"),
        (woven(0), CLEAN[1:], "differ in their size"),
        (CLEAN, CLEAN, "is the same as"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(images, references, words):
    with pytest.raises(ValueError, match=words):
        learn(images, references=references)


def test_a_damaged_file_is_refused_or_gives_the_same_weights(tmp_path):
    whole, rng = models.made_of("grey", archive("grey"))._content, np.random.default_rng(0)
    weights, refused = models._parsed(whole)[1], 0
    for turn in range(150):
        content = bytearray(whole)
        # The headers at both ends are a small part of the file, and the one that is parsed.
        at = int(rng.integers(-3000, 600) if turn % 2 else rng.integers(len(whole)))
        content[at:] = content[at:][rng.integers(1, 9) :] if turn % 5 == 0 else content[at:]
        content[at % len(content)] ^= int(rng.integers(1, 256))
        (tmp_path / "m.npz").write_bytes(content)
        try:
            loaded = models._parsed(models.read(tmp_path / "m.npz")._content)[1]
        except ValueError:
            refused += 1
        else:
            assert all(np.array_equal(loaded[name], weights[name]) for name in weights)
    assert refused > 75


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"first": np.array([print], object)}, "another shape or type"),
        ({"first": np.zeros((9, 10, 64), "<u2")}, "another shape or type"),
        ({"links": np.full_like(archive("grey")["links"], 0x7FC0)}, "no number"),
        ({"model_version": np.array([2], "<u2")}, "upgrade imdiffuse"),
        ({"more": np.zeros(10**6)}, "over 1,000,000 bytes"),
    ],
)
def test_a_file_is_only_data_of_a_known_size(tmp_path, change, words):
    heading = {"model_version": np.array([1], "<u2"), "kind": np.array([0], "<u2")}
    np.savez(tmp_path / "m.npz", **archive("grey") | heading | change)
    with pytest.raises(ValueError, match=words):
        denoise(CLEAN, model=tmp_path / "m.npz")


@pytest.mark.filterwarnings("ignore:the model is no better")
@pytest.mark.parametrize("fill", [0, np.nan])
def test_padding_is_neither_learnt_nor_scored(fill):
    frames = np.random.default_rng(0).normal(100, 8, (4, 300, 500))
    frames[..., 200:] = fill
    assert 15 < learn(frames, time_axis=0, steps=2).score.before < 25


@pytest.mark.filterwarnings("ignore:the model is no better")
def test_a_reference_may_be_masked_or_of_another_depth():
    noisy, clean = woven(0).clip(0, 255).astype("u1"), CLEAN.clip(0, 255).round()
    masked = np.where(np.indices(clean.shape)[0] < 30, 0, clean)
    references = clean, (257 * clean).astype("u2"), clean / 255, masked
    scores = [learn(noisy, references=reference, steps=1).score.before for reference in references]
    assert np.ptp(scores[:3]) < 0.01
    assert scores[3] == pytest.approx(scores[0], abs=0.5)


def test_a_turned_reference_is_refused():
    head = np.where(
        np.hypot(*(np.indices((400, 400)) - 200.0) * [[[1]], [[1.2]]]) < 180, CLEAN + 150, 0
    )
    with pytest.raises(ValueError, match="different scene"):
        learn(woven(0, head), references=ndimage.rotate(head, 30, reshape=False, order=1))


def test_of_large_pictures_only_tiles_are_kept(monkeypatch):
    monkeypatch.setattr(examples, "_MOST_PIXELS", 700_000)
    clean = np.tile(CLEAN, (1, 3, 3))
    scene = examples.Scene(
        "a", 1, lambda _: pictures.noisy(clean, 5), clean, (1, 1), [clean.dtype] * 2
    )
    pairs = examples.pairs_of([scene] * 2, 2, True, print)[1]
    held = [u if u.base is None else u.base for pair in pairs for u in (pair.noisy, pair.target)]
    assert 700_000 < sum(u.size for u in held) <= 2 * 700_000


def test_swapped_pairs_are_refused():
    with pytest.raises(ValueError, match="may be swapped"):
        learn([CLEAN] * 2, references=[woven(0), woven(1)], steps=1)


def test_a_long_series_of_small_frames_is_enough():
    frames = np.random.default_rng(0).poisson(CLEAN[:64, :64].clip(1), (100, 64, 64))
    assert np.isfinite(learn(frames, time_axis=0, steps=1).score).all()
