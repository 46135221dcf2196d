"""The bundled model for other instruments, on sounds that its renderer did not make."""

import numpy as np
import pytest

import amt_jax
from amt_jax.synthesis.drums import drumming
from amt_jax.synthesis.instruments import default_soundfont

RATE = 16_000
SCALE = [60, 62, 64, 65, 67, 69, 71, 72]


@pytest.fixture(scope="module")
def general(one_device):
    return amt_jax.load("general", tuning=440)


def tone(pitch):
    """One unbroken tone along a curve of pitches, with half a second of silence at each end."""
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch - 69) / 12)) / RATE
    ramp = np.minimum(np.arange(len(pitch)) / (0.03 * RATE), 1)
    return np.pad(0.05 * ramp * ramp[::-1] * sum(np.sin(k * phase) / k for k in range(1, 11)), RATE // 2)


def vibrato():
    return tone(64 + 0.8 * np.sin(2 * np.pi * 5.5 * np.arange(3 * RATE) / RATE))


def slurred_scale():
    steps, glide = np.repeat(SCALE, round(0.4 * RATE)), round(0.06 * RATE)
    return tone(np.convolve(np.pad(steps, glide // 2, "edge"), np.ones(glide) / glide, "valid"))


def drums():
    audio = drumming(str(default_soundfont()), 15 * RATE, RATE, np.random.default_rng(0))
    return 0.5 * audio / np.abs(audio).max()


def test_a_held_note_with_wide_vibrato_is_one_note(general):
    (note,) = general(vibrato(), RATE)
    assert (note.pitch, note.onset, note.offset) == pytest.approx((64, 0.5, 3.5), abs=0.1)


def test_a_slurred_scale_is_its_separate_notes(general):
    notes = general(slurred_scale(), RATE)
    assert notes.pitch.tolist() == SCALE
    assert notes.onset == pytest.approx(0.5 + 0.4 * np.arange(len(SCALE)), abs=0.05)


def test_drums_alone_give_almost_no_notes(general):
    assert len(general(drums(), RATE)) <= 2


def test_it_still_hears_a_piano(general, music):
    assert amt_jax.score(music[0], general(music[1], RATE))["note_f1"] >= 0.93
