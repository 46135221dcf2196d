import dataclasses

import numpy as np
import pytest

from amt_jax import InputError, Notes, Part, configs, research
from amt_jax.audio.frontends.mel import Mel
from amt_jax.codecs.codec import Codec
from amt_jax.codecs.rolls import Grid
from amt_jax.data.augment import Augmentation
from amt_jax.data.batches import Batches, Pool, Share
from amt_jax.data.datasets import open_dataset
from amt_jax.data.mixing import Mixing
from amt_jax.data.preparing import prepare
from amt_jax.notefiles.annotation import Annotation, unpedalled
from amt_jax.notes.pitches import to_hertz
from amt_jax.training.build import build, validation_batches, validation_data

EFFECTS = ("equaliser", "compression", "distortion", "doubling", "reverb")
DRY = {"balance": 0, "solo": 0, "dropout": 0, **dict.fromkeys(EFFECTS, 0)}
STEMS = {
    Part("Bass", 33): 48,
    Part("Guitar", 24): 57,
    Part("Guitar", 24, number=2): 64,
    Part("", drums=True): 38,
}
SUNG = 79
UNCHANGED = Augmentation()


def tone(pitch, onset, offset, seconds, rate, level=0.1):
    time = np.arange(seconds * rate) / rate
    return level * np.sin(2 * np.pi * to_hertz(pitch) * time) * ((time >= onset) & (time < offset))


class Band(research.Dataset):
    """Each stem holds a sine on its key. One more rests until the very end."""

    trusts_labels = True

    def recordings(self, source):
        spans = [(part, pitch, 0.0, 3.0) for part, pitch in STEMS.items()]
        for split in ("train", "validation"):
            for number, (part, pitch, onset, offset) in enumerate([*spans, (Part("Rest"), 90, 2.99, 3.0)]):
                part = dataclasses.replace(part, number=1)
                notes = Notes([onset], [offset], [pitch], [80], parts=[part], bends=[[0, onset, 0.01]])
                audio = tone(pitch, onset, offset, 3, 16_000)
                yield research.Recording(f"{split}/{number}", split, audio, unpedalled(notes), group=split)


class Singer(research.Dataset):
    trusts_labels, sample_rate = True, 8_000

    def recordings(self, source):
        labels = Annotation({"sounding": Notes([5], [5.5], [SUNG], [64])}, has_velocities=False)
        yield research.Recording("a", "train", tone(SUNG, 5, 5.5, 8, 8_000, level=0.003), labels)


@dataclasses.dataclass(frozen=True)
class Keeping(Codec):
    crops: list = dataclasses.field(default_factory=list)

    def encode(self, crop):
        self.crops.append(crop)
        return {}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixing")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("amt_jax.registry.find", lambda _, name: {"tones": Band, "singer": Singer}[name])
        for name in ("tones", "singer"):
            prepare(name, None, folder, workers=1)
    return folder


@pytest.fixture
def batches(data):
    def make(augmentation=UNCHANGED, **settings):
        mixing = Mixing(**{"stems": 8, **DRY, **settings})
        songs, singer = (
            Pool.of([(open_dataset(name, "train", data), 1)], True, True, False, songs=bool(mixing.stems))
            for name in ("tones", "singer")
        )
        options = {
            "augmentation": augmentation,
            "mixing": mixing,
            "overlays": singer if mixing.overlay else None,
        }
        return Batches(songs, Mel(), Grid(0.032), Keeping(), frames=32, size=16, **options)

    return make


def rows(batches):
    audio = batches(0)["audio"]
    return list(zip(audio, batches.codec.crops[: len(audio)], strict=True))


def levels(audio, pitches):
    window = np.hanning(len(audio))
    waves = np.exp(2j * np.pi * np.outer(to_hertz(np.array(pitches)), np.arange(len(audio))) / 16_000)
    return 2 * np.abs(waves @ (audio * window)) / window.sum()


def test_a_crop_has_the_labels_of_just_the_stems_that_sound_in_it(batches):
    chosen = set()
    for audio, crop in rows(batches(dropout=0.4)):
        heard = levels(audio, list(STEMS.values()))
        np.testing.assert_allclose(heard, 0.1 * np.isin(list(STEMS.values()), crop.notes.pitch), atol=0.002)
        assert len(crop.notes.parts) == len(crop.notes) and crop.notes.bends is not None
        chosen.add(tuple(crop.notes.pitch))
    assert len(chosen) > 5


@pytest.mark.parametrize(
    ("settings", "count"), [({}, 4), ({"stems": 2}, 2), ({"solo": 1}, 1), ({"dropout": 1}, 1)]
)
def test_a_stem_that_rests_takes_no_place(batches, settings, count):
    assert {len(crop.notes) for _, crop in rows(batches(**settings))} == {count}


def test_without_mixing_each_stem_is_a_recording(batches):
    assert [x.name for x, _ in batches(stems=0).labelled.recordings] == [f"train/{i}" for i in range(5)]


def test_each_stem_has_its_own_balance(batches):
    decibels = 20 * np.log10([levels(audio, [48, 57]) / 0.1 for audio, _ in rows(batches(balance=6))])
    assert np.abs(decibels).max() < 6.1 and np.diff(decibels).std() > 2


@pytest.mark.parametrize("effect", EFFECTS)
def test_an_effect_changes_the_sound_but_not_its_level_or_the_labels(batches, effect):
    over = {"overlay": "singer", "overlay_chance": 1, "solo": 1}  # a note that begins and ends
    for (dry, before), (wet, after) in zip(
        rows(batches(**over)), rows(batches(**over, **{effect: 1})), strict=True
    ):
        assert before.notes == after.notes and wet.dtype == np.float32
        assert 0.3 < wet.std() / dry.std() < 2
        if after.notes.onset[0] > 0.05:
            assert np.abs(wet[: int(after.notes.onset[0] * 16_000) - 800]).max(initial=0) < 0.1 * wet.max()
    assert np.abs(wet - dry).max() > 1e-3 * dry.max()


def test_a_pitch_shift_leaves_the_drums_keys(batches):
    shifts = set()
    for audio, crop in rows(batches(Augmentation(pitch_shift=4))):
        assert crop.notes.pitch[crop.notes.drums].tolist() == [38]
        np.testing.assert_allclose(levels(audio, crop.notes.pitched.pitch), 0.1, atol=0.003)
        shifts.add(crop.notes.pitched.pitch[0] - 48)
    assert len(shifts) > 3


@pytest.mark.parametrize(("programs", "program"), [("", None), ("voice oohs", 53)])
def test_an_overlay_is_heard_where_it_is_labelled(batches, programs, program):
    mixed = rows(batches(Augmentation(pitch_shift=2), overlay="singer", overlay_programs=programs))
    assert 3 < sum(len(crop.notes) == 5 for _, crop in mixed) < 13
    for audio, crop in mixed:
        is_plain = len(crop.notes) == 4
        known = crop.has_velocities, crop.notes.bends is not None, crop.notes.pedal is not None
        assert known == (is_plain,) * 3
        if not is_plain:
            spectrum = np.fft.rfft(audio * np.minimum(np.hanning(len(audio)) * 1e3, 1))
            high = np.abs(np.fft.irfft(spectrum * np.interp(np.arange(len(spectrum)), [450, 650], [0, 1])))
            sung = crop.notes.split()[Part("", program)]
            heard = np.flatnonzero(high > 0.07)[[0, -1]] / 16_000
            np.testing.assert_allclose(heard, [sung.onset[0], min(sung.offset[0], 1.024)], atol=0.012)


def test_a_mixed_batch_is_a_function_of_seed_step_and_row(batches):
    mixed = batches(Augmentation(2, reverb=0.5), overlay="singer", balance=6, **dict.fromkeys(EFFECTS, 0.5))
    whole = mixed(3)["audio"]
    np.testing.assert_array_equal(whole[8:], mixed(3, Share((1,), 2))["audio"])
    assert (whole != mixed(4)["audio"]).any(axis=1).all()


def test_a_config_mixes_and_a_run_is_validated_on_whole_songs(data):
    config = configs.load("onsets_frames:smoke")
    config.data.update(dir=str(data), train="tones")
    config.mix.update(stems=4, solo=0.0, dropout=0.0, overlay="singer", overlay_chance=1.0)
    batch = next(iter(research.batches(config)))
    assert (batch["frame"].any(axis=1).nonzero()[1].reshape(-1, 4) + 21 == [48, 57, 64, SUNG]).all()
    ((held_out, _),) = validation_data(config, "validation")
    for audio in validation_batches(config, build(config)[0], held_out)(0)["audio"]:
        np.testing.assert_allclose(levels(audio, [*STEMS.values(), SUNG]), [0.1] * 4 + [0], atol=0.002)
    (song,) = held_out.recordings
    assert len(song.notes().parts) == 5
    np.testing.assert_allclose(levels(song.audio(), list(STEMS.values())), 0.1, atol=0.002)
    config.data.train = "singer"
    with pytest.raises(InputError, match="has no stems"):
        next(iter(research.batches(config)))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"solo": 2}, "mix.solo is 2"),
        ({"overlay": "a"}, "set config.mix.stems"),
        ({"stems": 1, "overlay": "a,b", "overlay_programs": "53"}, "one for each dataset"),
        ({"stems": 1, "overlay": "a", "overlay_programs": "kazoo"}, "overlay_programs: .*kazoo"),
    ],
)
def test_settings_that_make_no_sense_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Mixing(**settings)
