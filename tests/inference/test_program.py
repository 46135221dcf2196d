import numpy as np
import pytest
import soundfile

import amt_jax
from amt_jax.notes.general_midi import parse_program, program_names
from amt_jax.synthesis.playback import save_playback

pytestmark = pytest.mark.usefixtures("one_device")


def test_a_program_is_a_number_a_name_or_words_of_one():
    assert [parse_program(name) for name in program_names()] == list(range(128))
    given = [0, "127", np.int64(5), "Piano", "nylon guitar", "alto-sax", "harmonica "]
    assert [parse_program(x) for x in given] == [0, 127, 5, 0, 24, 65, 22]


@pytest.mark.parametrize(
    ("program", "words"),
    [
        (128, "0 to 127"),
        (-1, "0 to"),
        (1.5, "0 to"),
        ("", "0 to"),
        ("sax", "65 .Alto"),
        ("violn", "'violin'"),
    ],
)
def test_a_wrong_program_is_refused_with_the_cure(program, words):
    with pytest.raises(amt_jax.InputError, match=words):
        amt_jax.load(program=program)


def test_it_reaches_the_notes_and_general_has_its_own(cli, song, music):
    assert cli("transcribe", song, "--program=violin", "-o", song.with_suffix(".mid")).status == 0
    assert set(amt_jax.read_notes(song.with_suffix(".mid")).program) == {40}
    heard = amt_jax.load("general").analyse(music[1][:24_000], 16_000)
    assert set(heard.notes().program) == {48} and set(heard.notes(program=0).program) == {0}


def test_a_copy_of_general_has_its_program_too(cli, music, tmp_path):
    assert cli("export", "general", "-o", copy := tmp_path / "mine.safetensors").status == 0
    assert set(amt_jax.transcribe(music[1][:24_000], 16_000, model=copy).program) == {48}


def test_playback_holds_a_note_that_a_piano_lets_fade(tmp_path):
    def played(program):
        save_playback(amt_jax.Notes([0.0], [5.0], [69], [80], program=program), tmp_path / "a.wav")
        audio, rate = soundfile.read(tmp_path / "a.wav")
        assert np.abs(np.fft.rfft(audio[:rate])).argmax() == pytest.approx(440, abs=4)
        return audio[4 * rate : 5 * rate].std() / audio[:rate].std()

    assert played(0) < 0.2 and played(73) > 0.7
