"""The bundled model for bands, on a song that is written out here."""

import numpy as np
import pytest

import amt_jax
from amt_jax import Notes, Part
from amt_jax.audio.encode import write_wav
from amt_jax.synthesis.ensemble import play_plainly

pytestmark = pytest.mark.usefixtures("one_device")

RATE, BEAT = 16_000, 0.55


def on_beats(beats, pitches, length):
    onset = 0.5 + BEAT * np.asarray(beats, float)
    return Notes(onset, onset + length * BEAT, pitches, np.full(len(onset), 95))


SONG = Notes.join(
    {
        Part("Flute", 73): on_beats(range(24), [76, 79, 81, 79, 77, 76, 74, 72] * 3, 0.95),
        Part("Bass", 33): on_beats(range(24), [36, 36, 43, 43, 41, 41, 38, 31] * 3, 0.8),
        Part("Drums", drums=True): on_beats(
            [*range(24), *np.arange(0, 24, 0.5)], [36, 38] * 12 + [42] * 48, 0.2
        ),
    }
)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    write_wav(path := tmp_path_factory.mktemp("band") / "song.wav", play_plainly(SONG, RATE), RATE)
    return path


def test_with_no_flag_each_instrument_gets_a_named_track(cli, recording, tmp_path):
    outcome = cli(
        "transcribe", recording, "--format=mid,csv,png,wav,npz", "--pedal", "--bends", "-o", tmp_path
    )
    assert outcome.status == 0 and "using the model band" in outcome.err
    for name in ("song.mid", "song.csv"):
        heard = amt_jax.read_notes(tmp_path / name)
        assert len(heard.parts) == 3 and {"Bass", "Drums"} < {part.name for part in heard.parts}
        scores = amt_jax.score(SONG, heard)
        assert scores["part_f1"] > 0.9 and scores["drum_f1"] > 0.8
    assert np.load(tmp_path / "song.npz")["drum_onset"].shape[1] == 5


def test_parts_keeps_some_and_instruments_says_what_plays(cli, recording, tmp_path):
    assert cli("transcribe", recording, "--parts=bass", "-o", tmp_path / "bass.mid").status == 0
    assert amt_jax.read_notes(tmp_path / "bass.mid").parts == (Part("Bass", 33),)
    assert cli("transcribe", recording, "--parts=tuba", "-o", tmp_path / "a.mid").refused(
        1, "song.wav", "no part is called 'tuba'", "Bass"
    )
    heard = amt_jax.transcribe(recording, instruments=["voice", "bass"])
    assert [part.name for part in heard.parts] == ["Bass", "Voice"]


def test_instruments_implies_band_and_no_other_model_takes_it(cli, music, song):
    assert amt_jax.load(instruments="keys").analyse(music[1], RATE).picked == "band"
    assert cli("transcribe", song, "--instruments=keys", "--model=piano").refused(2, "use the model band")
    assert cli("transcribe", song, "--instruments=piano").refused(2, "'piano'", "keys")


def test_a_piano_alone_is_one_part(music):
    heard = amt_jax.transcribe(music[1], RATE, model="band")
    assert heard.parts == (Part("Piano", 0),) and amt_jax.score(music[0], heard)["note_f1"] >= 0.93


@pytest.mark.parametrize(
    "audio", [np.zeros(0), np.zeros(RATE), np.random.default_rng(0).normal(0, 0.01, RATE)]
)
def test_no_music_gives_no_notes(audio):
    assert len(amt_jax.transcribe(audio, RATE, model="band")) == 0


def test_a_real_band_gives_its_bass_and_drums(shared):
    path = shared / "data/bands/tune/band-80sRock.opus"
    scores = amt_jax.score(amt_jax.read_notes(path.with_suffix(".mid")), amt_jax.transcribe(path))
    assert scores["part_f1"] > 0.6 and scores["drum_f1"] > 0.7
