"""The bundled model for other instruments, on sounds that its renderer did not make."""

import numpy as np
import pytest

import amt_jax
from amt_jax.audio.encode import write_wav
from amt_jax.codecs.curves import bend_at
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


def test_its_curve_follows_a_vibrato_and_a_flat_note(general):
    def curve(audio, times):
        notes = general.analyse(audio, RATE).notes(bends=True)
        assert len(notes) == 1
        return notes.pitch[0] + bend_at(notes, np.zeros(len(times), int), times)

    times = np.arange(1, 3, 0.032)
    times -= times[0] % 0.032  # the frames' centres
    errors = curve(vibrato(), times) - 64 - 0.8 * np.sin(2 * np.pi * 5.5 * (times - 0.5))
    assert np.abs(errors).mean() < 0.25  # a straight note is 0.51 off
    assert curve(tone(np.full(3 * RATE, 56.7)), times) == pytest.approx(56.7, abs=0.15)  # its key is 0.3 off


def plucked_and_bent():
    seconds = np.arange(2 * RATE) / RATE
    return tone(67 + np.interp(seconds, [0.5, 0.8], [0, 2])) * np.pad(np.exp(-seconds), RATE // 2)


def test_a_bent_note_is_one_note_and_bends_writes_its_curve(cli, tmp_path, one_device):
    write_wav(tmp_path / "bend.wav", plucked_and_bent(), RATE)
    for name, flags in (("plain", ()), ("bent", ("--bends",))):
        arguments = tmp_path / "bend.wav", "--model=general", "-o", tmp_path / f"{name}.mid"
        assert cli("transcribe", *arguments, *flags).status == 0
    plain, bent = (amt_jax.read_notes(tmp_path / f"{name}.mid") for name in ("plain", "bent"))
    assert plain == bent and plain.bends is None
    assert bent.pitch.tolist() == [67] and bent.end == pytest.approx(2.5, abs=0.2)
    assert bend_at(bent, np.zeros(2, int), np.array([0.8, 2])) == pytest.approx([0, 2], abs=0.2)


def test_a_model_without_curves_refuses_bends_but_auto_takes_a_piano(cli, song, one_device):
    assert cli("transcribe", song, "--bends", "--model=piano").refused(
        2, "piano does not follow pitch curves", "general"
    )
    assert amt_jax.transcribe(song, model="auto", bends=True).bends is None


def test_drums_alone_give_almost_no_notes(general):
    assert len(general(drums(), RATE)) <= 2


def test_it_still_hears_a_piano(general, music):
    assert amt_jax.score(music[0], general(music[1], RATE))["note_f1"] >= 0.93
