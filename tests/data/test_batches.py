import dataclasses
import operator

import numpy as np
import pytest
from trees import NOTE, write_pair

from amt_jax import InputError
from amt_jax.audio.frontends.mel import Mel
from amt_jax.audio.frontends.regions import Regions
from amt_jax.codecs.piano_rolls import PianoRolls
from amt_jax.codecs.rolls import Grid, Target
from amt_jax.data.augment import Augmentation
from amt_jax.data.batches import Batches, Pool, Share, parse_mixture
from amt_jax.data.datasets import open_dataset
from amt_jax.data.preparing import prepare

TARGETS = {name: Target(88, operator.attrgetter(name)) for name in ("onset", "frame", "velocity")}
EFFECTS = ("equaliser", "band_limit", "reverb", "echoes", "compression", "noise")


@pytest.fixture(scope="module")
def datasets(tmp_path_factory):
    """One with a sine and its note, and one with the note alone."""
    folder = tmp_path_factory.mktemp("batches")
    write_pair(folder / "paired/a.wav")
    NOTE.save(folder / "rolls/a.mid")
    for name in ("paired", "rolls"):
        prepare(f"folder/{name}", folder / name, folder / "data", workers=1)
    return [open_dataset(f"folder/{name}", "train", folder / "data") for name in ("paired", "rolls")]


@pytest.fixture
def batches(datasets):
    pool = Pool.of([(datasets[0], 1)], True, True, False)
    return Batches(pool, Mel(), Grid(0.032, timing="fractional"), PianoRolls(TARGETS), frames=48, size=8)


def test_a_batch_depends_on_seed_and_step_and_not_on_the_number_of_processes(batches):
    everything = Augmentation(2, 0.3, (-6, 6), **dict.fromkeys(EFFECTS, 0.5))
    batches = dataclasses.replace(
        batches, augmentation=everything, unlabelled=batches.labelled, unlabelled_size=4
    )
    whole, halves = batches(3), [batches(3, Share((process,), 2)) for process in range(2)]
    np.testing.assert_equal(whole, {key: np.concatenate([half[key] for half in halves]) for key in whole})
    for other in (batches(4), dataclasses.replace(batches, seed=1)(3)):
        assert (other["audio"] != whole["audio"]).any()


def test_a_pitch_shift_moves_audio_and_labels_together(batches):
    batch = dataclasses.replace(batches, augmentation=Augmentation(pitch_shift=5))(0)
    pitches = batch["frame"].sum(axis=1).argmax(axis=1) + 21
    hertz = np.abs(np.fft.rfft(batch["audio"], 32_000)).argmax(axis=1) / 2
    assert len(set(pitches)) > 2
    np.testing.assert_allclose(69 + 12 * np.log2(hertz / 440), pitches, atol=0.05)
    onsets = batch["onset"].sum(axis=2) @ np.arange(48) * 0.032
    np.testing.assert_allclose(np.argmax(batch["audio"] > 0.2, axis=1) / 16_000, onsets, atol=0.002)


@pytest.mark.parametrize("shift", [0, 3])
def test_the_authors_crops_begin_on_a_frame_of_the_recording(batches, shift):
    grid, augmentation = Grid(0.032, timing="authors"), Augmentation(pitch_shift=shift)
    batch = dataclasses.replace(batches, grid=grid, frames=24, augmentation=augmentation)(0)
    speed = 2 ** ((batch["frame"].sum(axis=1).argmax(axis=1) + 21 - 69) / 12)
    marked, heard = batch["onset"].sum(axis=2).argmax(axis=1), np.argmax(batch["audio"] > 0.2, axis=1) / 512
    struck = NOTE.onset / (0.032 * speed)
    assert len(set(marked)) > 2
    np.testing.assert_allclose(heard - marked, struck - np.rint(struck), atol=0.05)


def test_a_cut_ends_audio_and_labels_together(batches):
    hissing = dataclasses.replace(batches, augmentation=Augmentation(noise=1))
    whole, cut = hissing(0), dataclasses.replace(batches, augmentation=Augmentation(noise=1, cut=1))(0)
    ends = (cut["audio"] != 0).sum(axis=1)
    assert len(set(ends)) == len(ends) and cut["frame"].any() and (cut["frame"] != whole["frame"]).any()
    for row, end in enumerate(ends):
        np.testing.assert_equal(cut["audio"][row, :end], whole["audio"][row, :end])
        for name in TARGETS:
            heard = -(-end // 512)
            np.testing.assert_equal(cut[name][row, :heard], whole[name][row, :heard])
            assert not cut[name][row, heard:].any()


def test_a_crop_that_is_cut_in_has_no_labels_before_that_and_often_opens_on_a_note(batches):
    whole, cut = (
        dataclasses.replace(batches, size=32, augmentation=Augmentation(noise=1, cut_in=chance))(0)
        for chance in (0, 1)
    )
    on_a_note = 0
    for row, begin in enumerate((cut["audio"] == 0).sum(axis=1)):
        np.testing.assert_equal(cut["audio"][row, begin:], whole["audio"][row, begin:])
        first = begin // 512
        for name in TARGETS:
            np.testing.assert_equal(cut[name][row, first:], whole[name][row, first:])
            assert not cut[name][row, : max(first - 1, 0)].any()
        on_a_note += cut["onset"][row, first : first + 2].sum() > 0.99
    assert (cut["frame"] != whole["frame"]).any() and 6 <= on_a_note < 32


def test_a_window_is_labelled_at_its_middle(batches):
    grid = Grid(512 / 44_100, timing="instant")
    batch = dataclasses.replace(batches, frontend=Regions(), grid=grid, frames=1, size=64)(0)
    sounding = np.abs(batch["audio"][:, 8_192 - 30 : 8_192 + 30]).max(axis=1) > 0.3
    assert 0 < sounding.sum() < 64 and (sounding == batch["frame"].any(axis=(1, 2))).all()


@pytest.mark.parametrize("effect", EFFECTS)
def test_each_effect_changes_the_sound_and_not_the_labels(batches, effect):
    plain, changed = batches(0), dataclasses.replace(batches, augmentation=Augmentation(**{effect: 1.0}))(0)
    assert np.abs(changed["audio"] - plain["audio"]).max() > 1e-4 and np.isfinite(changed["audio"]).all()
    assert np.abs(changed["audio"][:, :3_000]).max() < 0.1
    np.testing.assert_array_equal(changed["onset"], plain["onset"])


def test_datasets_are_drawn_by_weight(batches, datasets):
    pool = Pool.of(list(zip(datasets, parse_mixture("a:3,b").values(), strict=True)), False, True, False)
    assert dataclasses.replace(batches, labelled=pool, size=400)(0)["has_audio"].mean() == pytest.approx(
        0.75, abs=0.06
    )
    with pytest.raises(InputError, match="no training recording has audio"):
        Pool.of([(datasets[1], 1)], True, True, False)
    with pytest.raises(InputError, match="NAME:WEIGHT"):
        parse_mixture("maps:-1")


def test_exact_shares_give_each_dataset_its_half_of_every_batch(batches, datasets):
    pool = Pool.of([(dataset, 1) for dataset in datasets], False, True, False)
    halves = dataclasses.replace(batches, labelled=pool, size=32, exact_shares=True)
    assert {halves(step)["has_audio"].sum() for step in range(10)} == {16}


def test_a_single_crop_is_the_same_for_every_process(batches):
    single = dataclasses.replace(batches, size=1, unlabelled=batches.labelled, unlabelled_size=2)
    first, second = (single(1, Share((process,), 2)) for process in range(2))
    np.testing.assert_equal(first["audio"], second["audio"])
    assert first["audio"].shape == first["unlabelled"].shape == (1, 48 * 512)


def test_clipping_flattens_the_peaks():
    sine = np.sin(np.arange(8_000, dtype=np.float32) / 10)
    clipped = Augmentation(clipping=1.0)(sine, 16_000, np.random.default_rng(0))
    assert 0.08 <= clipped.max() <= 0.7 and np.array_equal(
        clipped, np.clip(sine, -clipped.max(), clipped.max())
    )


def test_each_row_says_which_dataset_it_is_from(batches, datasets):
    pool = Pool.of([(dataset, 1) for dataset in (*datasets, datasets[0])], False, True, False)
    batch = dataclasses.replace(batches, labelled=pool, size=6, exact_shares=True)(0)
    assert batch["dataset"].tolist() == [0, 0, 1, 1, 2, 2]
    batch = dataclasses.replace(batches, labelled=pool, size=24)(0)
    np.testing.assert_array_equal(batch["dataset"] != 1, batch["has_audio"])
