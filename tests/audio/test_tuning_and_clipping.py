import dataclasses
import io

import numpy as np
import pytest
import soundfile

from amt_jax.audio.decode import open_audio, resample
from amt_jax.audio.opening import Opening
from amt_jax.audio.tuning import estimate

RATE = 16_000
TIME = np.arange(3 * RATE) / RATE


def opening(audio):
    return Opening(open_audio(audio, RATE, sample_rate=RATE))


def tone(pitch):
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch + 0 * TIME - 69) / 12)) / RATE
    return 0.1 * sum(np.sin(k * phase) / k for k in range(1, 7))


@pytest.mark.parametrize("hertz", [429, 452.4, 453.2])
def test_the_halfway_point_counts_as_sharp(music, hertz):
    assert estimate(opening(resample(music[1], hertz, 440))) == pytest.approx(hertz, abs=1)


@pytest.mark.parametrize("pitch", [45, 64, 76])
@pytest.mark.parametrize("depth", [0.5, 0.6, 0.7, 1])
def test_a_wide_vibrato_is_no_tuning(pitch, depth):
    assert estimate(opening(tone(pitch + depth * np.sin(2 * np.pi * 4.5 * TIME)))) == 440


def test_a_trill_is_no_tuning_and_a_narrow_vibrato_hides_none():
    assert estimate(opening(tone(72) + tone(73))) == 440
    assert estimate(opening(tone(68.7 + 0.15 * np.sin(2 * np.pi * 6 * TIME)))) == pytest.approx(432.4, abs=1)


def test_an_opening_gives_back_all_that_it_heard():
    audio = np.random.default_rng(0).uniform(-1, 1, 40 * RATE).astype(np.float32)
    held = opening(audio)
    assert [len(x) / RATE for x in held.prefixes()] == [30, 40]
    np.testing.assert_array_equal(np.concatenate(list(held.whole())), audio)


def declipping(stream):
    return dataclasses.replace(stream, declips=True)


def clipped(audio, share):
    return np.clip(audio / np.quantile(np.abs(audio), 1 - share), -1, 1)


@pytest.mark.parametrize(
    ("make", "format", "warned"),
    [
        (lambda x: clipped(x, 0.02), "WAV", True),
        (lambda x: 0.2 * clipped(x, 0.02), "WAV", True),
        (lambda x: np.stack([x, clipped(x, 0.1)], axis=1), "WAV", True),
        (lambda x: clipped(x, 0.1), "OGG", True),
        (lambda x: clipped(x, 0), "OGG", False),
        (lambda x: clipped(x, 0.002), "WAV", False),
        (lambda x: x / 300, "WAV", False),
        (lambda x: 0 * x, "WAV", False),
        (lambda x: np.sin(2 * np.pi * 41.2 * TIME), "WAV", False),
        (lambda x: np.sin(2 * np.pi * 1000 * TIME), "WAV", False),
    ],
)
def test_only_heavy_clipping_is_warned_of(music, caplog, make, format, warned):
    soundfile.write(file := io.BytesIO(), make(music[1]), RATE, format=format)
    list(declipping(open_audio(file.getvalue(), RATE)))
    assert caplog.text.count("heavily clipped") == warned


@pytest.mark.parametrize("format", ["WAV", "OGG"])
def test_clipped_peaks_are_restored(music, format):
    whole = music[1] / np.quantile(np.abs(music[1]), 0.9)
    soundfile.write(file := io.BytesIO(), whole.clip(-1, 1), RATE, format=format)
    stream = open_audio(file.getvalue(), RATE)
    flat, restored = (np.concatenate(list(x)) for x in (stream, declipping(stream)))
    assert np.std(restored - whole) < 0.8 * np.std(flat - whole)


def test_sound_that_is_not_clipped_is_left_alone(music):
    stream = open_audio(clipped(music[1], 0.002), RATE, sample_rate=RATE)
    np.testing.assert_array_equal(np.concatenate(list(declipping(stream))), np.concatenate(list(stream)))
