import numpy as np
import pytest

from amt_jax.notes.notes import Notes
from amt_jax.synthesis import modelled
from amt_jax.synthesis.action import action_noise
from amt_jax.synthesis.keyboard import Modes, play, ring

RATE = 16_000


def note(pitch, velocity=80):
    return Notes([0.25], [1.25], [pitch], [velocity])


def test_modes_ring_as_decaying_sines_below_half_the_rate():
    modes = Modes(*np.array([[100, 3001.5, 9000], [1, 0.5, 1], [2, 30, 1], [0, 1, 0]]))
    time = np.arange(1000) / RATE
    low = np.exp(-2 * time) * np.sin(2 * np.pi * 100 * time)
    high = 0.5 * np.exp(-30 * time) * np.sin(2 * np.pi * 3001.5 * time + 1)
    np.testing.assert_allclose(ring(modes, 1000, RATE), low + high, atol=1e-6)


@pytest.mark.parametrize("pitch", [21, 47, 69, 108])
@pytest.mark.parametrize("seed", range(3))
def test_the_attack_is_at_the_onset(pitch, seed):
    audio = np.abs(modelled.render(note(pitch), RATE, seed))
    assert audio.dtype == np.float32
    assert 0 <= np.argmax(audio > 0.02 * audio.max()) / RATE - 0.25 <= 0.003


@pytest.mark.parametrize("seed", range(4))
def test_a_seed_builds_another_piano_in_tune(strongest_hz, seed):
    audio = modelled.render(note(82), RATE, seed)
    assert np.array_equal(audio, modelled.render(note(82), RATE, seed))
    assert not np.array_equal(audio, modelled.render(note(82), RATE, seed + 1))
    fundamental = np.fft.irfft(np.fft.rfft(audio, 2 * RATE)[:2800], 2 * RATE)
    assert abs(1200 * np.log2(strongest_hz(fundamental, RATE) / 932.33)) < 15


def test_loud_notes_are_louder_and_brighter():
    soft, loud = (modelled.render(note(48, velocity), RATE) for velocity in (25, 120))
    assert loud.std() > 5 * soft.std()
    assert np.diff(loud).std() / loud.std() > 1.2 * np.diff(soft).std() / soft.std()


def test_a_share_of_an_undamped_string_outlasts_a_blow_until_that_note_ends():
    def heard(first_offset):
        notes = Notes([0, 1], [first_offset, 2], [60, 60], [127, 127])
        audio = play(
            notes, RATE, lambda pitch, layer, length: np.ones(length, "f"), np.zeros(2, int), carry=0.5
        )
        return audio[[RATE * 3 // 2, -1]] / audio[0]

    np.testing.assert_allclose(heard(1.0), [1.5, 0], atol=0.002)
    np.testing.assert_allclose(heard(0.9), [1, 0], atol=0.002)


def test_keys_are_heard_around_their_notes_and_far_below_them():
    noise = action_noise(note(60), 3 * RATE, RATE, 0)
    before, landing, between, release = (
        noise[round(t * RATE) :][:800].std() for t in (0.1, 0.25, 1.15, 1.25)
    )
    assert before == 0 and min(landing, release) > 10 * between
    assert landing < 0.2 * modelled.render(note(60), RATE)[4000:4800].std()
