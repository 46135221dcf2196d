import subprocess
import sys

import numpy as np
import pytest
import soundfile

from amt_jax.errors import InputError
from amt_jax.notes.notes import Notes
from amt_jax.synthesis import tones
from amt_jax.synthesis.instruments import default_instrument, load_instrument

RATE = 16000


def write_sample(path, hz, level=0.3):
    """A steady tone after 30 ms of hiss."""
    hiss = np.random.default_rng(0).normal(0, 1e-4 * level, 1323)
    wave = np.concatenate([hiss, level * np.sin(2 * np.pi * hz * np.arange(88200) / 44100)])
    soundfile.write(path, np.stack([wave, wave], axis=1), 44100)


def note(pitch=69, velocity=80, seconds=0.5):
    return Notes([0.25], [0.25 + seconds], [pitch], [velocity])


def level(audio, start, end):
    return 10 * np.log10(
        np.sum(audio[round(start * RATE) : round(end * RATE)] ** 2) / (end - start) / RATE + 1e-20
    )


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write_sample(folder / "A4v1.wav", 440)
    write_sample(folder / "D#2v1.flac", 77.78, level=0.02)
    (folder / "README.md").write_text("passed over")
    return load_instrument(str(folder))


@pytest.fixture(scope="module", params=["tones", "soundfont", "folder"])
def render(request, steady):
    return {"tones": tones, "soundfont": default_instrument(), "folder": steady}[request.param].render


@pytest.mark.parametrize("pitch", [21, 47, 69, 108])
def test_the_attack_is_at_the_onset(render, pitch):
    audio = np.abs(render(note(pitch), RATE))
    assert audio.dtype == np.float32
    assert 0 <= np.argmax(audio > 0.02 * audio.max()) / RATE - 0.25 <= 0.003


@pytest.mark.parametrize("velocity", [20, 64, 127])
def test_every_instrument_has_one_velocity_curve(render, velocity):
    expected = 20 * np.log10(0.06) + 40 * np.log10(velocity / 127)
    assert level(render(note(velocity=velocity), RATE), 0.25, 0.35) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_seed_changes_the_sound_but_not_the_note(render, strongest_hz, seed):
    audio = render(note(82), RATE, seed)
    assert np.array_equal(audio, render(note(82), RATE, seed))
    assert not np.array_equal(audio, render(note(82), RATE, seed + 1))
    assert abs(1200 * np.log2(strongest_hz(audio, RATE) / 932.33)) < 15


def test_no_notes_and_too_many(render):
    assert render(Notes.empty(), RATE).shape == (0,)
    cluster = Notes(np.zeros(40), np.full(40, 0.1), np.arange(50, 90), np.full(40, 127))
    assert 0.5 < np.abs(render(cluster, RATE)).max() < 1


def test_a_note_before_zero_is_refused(render):
    with pytest.raises(InputError, match="shift the notes"):
        render(note().shifted(-1), RATE)


@pytest.mark.parametrize("play", [tones.render, default_instrument().render])
def test_loud_notes_are_brighter(play):
    soft, loud = (play(note(48, velocity), RATE) for velocity in (25, 120))
    assert np.diff(loud).std() / loud.std() > 1.2 * np.diff(soft).std() / soft.std()


def test_dampers_are_slower_in_the_bass_and_absent_at_the_top(steady):
    def fall(pitch):
        audio = steady.render(note(pitch, seconds=0.1), RATE)
        return level(audio, 0.25, 0.35) - level(audio, 0.45, 0.5)

    assert 6 < fall(30) < fall(80) - 6
    assert abs(fall(91)) < 0.5


def test_a_restruck_key_replaces_its_sound(steady):
    twice = steady.render(Notes([0, 0.25], [1, 0.75], [69, 69], [127, 80]), RATE)
    np.testing.assert_allclose(twice[4200:], steady.render(note(), RATE)[4200:], atol=1e-6)


def test_layers_go_by_number(tmp_path, strongest_hz):
    write_sample(tmp_path / "A4v2.wav", 440)
    write_sample(tmp_path / "A4v10.wav", 880)
    piano = load_instrument(str(tmp_path))
    heard = [strongest_hz(piano.render(note(velocity=v), RATE), RATE) for v in (60, 70)]
    assert heard == pytest.approx([440, 880], abs=0.5)


def test_a_mistuned_top_key_is_pulled_back(tmp_path, strongest_hz):
    write_sample(tmp_path / "C8v1.wav", 4186 * 2 ** (90 / 1200))
    audio = load_instrument(str(tmp_path)).render(note(108), RATE)
    assert 1200 * np.log2(strongest_hz(audio, RATE) / 4186) == pytest.approx(30, abs=1)


def test_a_silent_sample_plays_silence(tmp_path):
    write_sample(tmp_path / "C8v1.wav", 440, level=0)
    assert not load_instrument(str(tmp_path)).render(note(), RATE).any()


def test_bad_folders(tmp_path):
    with pytest.raises(InputError, match="absent: not an instrument"):
        load_instrument(str(tmp_path / "absent"))
    with pytest.raises(InputError, match="holds no samples"):
        load_instrument(str(tmp_path))
    (tmp_path / "A4v1.ogg").write_text("not audio")
    with pytest.raises(InputError, match=r"A4v1\.ogg: cannot be decoded"):
        load_instrument(str(tmp_path)).render(note(), RATE)


def test_the_default_piano_needs_no_heavy_import():
    script = (
        "import sys; from amt_jax.synthesis.instruments import default_instrument; default_instrument();"
        "assert not {'jax', 'pretty_midi', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
