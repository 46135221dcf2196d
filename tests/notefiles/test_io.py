import mido
import numpy as np
import pretty_midi
import pytest

from amt_jax.errors import InputError, UsageError
from amt_jax.notefiles.loading import MAX_BYTES
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.notes import Notes

NOTE = Notes([0.5], [1.25], [60], [80])


def crowded_notes(seed, start=0.0):
    """Few pitches, so that notes nest and overlap; lengths from well under a tick to seconds."""
    random = np.random.default_rng(seed)
    onset = start + np.cumsum(random.uniform(0.003, 0.1, 200))
    length = 10 ** random.uniform(-5, 0.3, 200)
    return Notes(onset, onset + length, random.choice([0, 60, 61, 127], 200), random.integers(1, 128, 200))


def assert_close(found, expected, seconds):
    np.testing.assert_array_equal([found.pitch, found.velocity], [expected.pitch, expected.velocity])
    np.testing.assert_allclose([found.onset, found.offset], [expected.onset, expected.offset], 0, seconds)


@pytest.mark.parametrize(("seed", "tempo"), list(enumerate([4, 33.3, 60, 120, 125, 187.77, 1000])))
def test_midi_keeps_times_to_a_millisecond_at_any_tempo(tmp_path, seed, tempo):
    notes, path = crowded_notes(seed, start=3600 * seed), tmp_path / "notes.mid"
    notes.save(path, tempo=tempo)
    assert_close(read_notes(path), notes, 1e-3)
    (beat,) = [message.tempo for message in mido.MidiFile(path).tracks[0] if message.type == "set_tempo"]
    assert mido.tempo2bpm(beat) == pytest.approx(tempo, rel=1e-5)


def test_pretty_midi_reads_the_same_times(tmp_path):
    notes = crowded_notes(0, start=600)
    notes.save(tmp_path / "notes.midi", tempo=97)
    pianos = pretty_midi.PrettyMIDI(str(tmp_path / "notes.midi")).instruments
    assert {(piano.program, piano.is_drum) for piano in pianos} == {(0, False)}
    rows = [(note.start, note.end, note.pitch, note.velocity) for piano in pianos for note in piano.notes]
    assert_close(Notes(*np.transpose(rows)), notes, 1e-3)


@pytest.mark.parametrize("suffix", [".csv", ".TSV"])
def test_tables_keep_times_to_a_microsecond(tmp_path, suffix):
    notes, path = crowded_notes(0), tmp_path / "new folder" / f"ноты{suffix}"
    notes.save(path)
    assert_close(read_notes(path), notes, 1e-6)


def test_the_text_of_a_csv(tmp_path):
    NOTE.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == b"onset,offset,pitch,velocity\n0.500000,1.250000,60,80\n"


@pytest.mark.parametrize("suffix", [".mid", ".csv", ".tsv"])
@pytest.mark.parametrize("notes", [Notes.empty(), Notes([1], [1 + 1e-9], [60], [1])])
def test_no_notes_or_an_instant_one(tmp_path, suffix, notes):
    notes.save(tmp_path / f"a{suffix}")
    assert_close(read_notes(tmp_path / f"a{suffix}"), notes, 1e-3)


@pytest.mark.parametrize(
    ("notes", "name", "cause"),
    [
        (NOTE, "a.xml", "suffix"),
        (NOTE.shifted(-1), "a.csv", "begins at -0.5"),
        (NOTE.shifted(1e6), "a.mid", "later than MIDI can hold"),
        (NOTE[[0] * 16], "a.mid", "sound at once"),
    ],
)
def test_a_refused_save_leaves_the_old_file_alone(tmp_path, notes, name, cause):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        notes.save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("tempo", [0, -1, 3, 1001, np.nan])
def test_an_impossible_tempo_is_a_usage_error(tmp_path, tempo):
    with pytest.raises(UsageError, match="tempo"):
        NOTE.save(tmp_path / "a.mid", tempo=tempo)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent.mid", "readable"), ("folder.csv", "readable"), ("a.wav", "suffix"), ("huge.csv", "larger")],
)
def test_an_unreadable_path_is_named(tmp_path, name, cause):
    (tmp_path / "folder.csv").mkdir()
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_notes(tmp_path / name)


MUSICNET = "start_time,end_time,instrument,note,start_beat,end_beat,note_value\n"


@pytest.mark.parametrize(
    ("text", "velocity", "ambiguous"),
    [
        ("Pitch,Velocity,Offset,Onset\n60,80,1.25,0.5\n", 80, False),
        ("OnsetTime\tOffsetTime\tMidiPitch\r\n0.5\t1.25\t60\r\n\r\n", 64, False),
        ("OnsetTime\tOffsetTime\tMidiPitch\tVelocity\n0.5\t1.25\t60\t80\n", 80, False),
        ("# onset,offset,note,velocity\n0.500000\t1.250000\t60.000000\t80.000000\n", 80, True),
        ('"# onset,offset,note,velocity";;;\n0,5;1,25;60;80\n', 80, True),
        ("# onset\toffset\tnote\tvelocity\n0.5\t1.25\t60\t80\n", 80, False),
        (MUSICNET + "22050,55125,41,60,0.0,1.0,Quarter\n", 64, False),
        (MUSICNET.replace("_", " ").title() + "22050,55125,41,60,0.0,1.0,Quarter\n", 64, False),
    ],
)
def test_each_layout_and_its_pedal_convention(tmp_path, text, velocity, ambiguous):
    path = tmp_path / "labels.txt"
    path.write_bytes(text.encode())
    assert read_notes(path) == Notes([0.5], [1.25], [60], [velocity]) and read_notes(path).release is None
    for stated_as, lengths in (("pedal", "sounding"), ("key_release", "key_release")):
        stated = read_notes(path, lengths=lengths, table_lengths=stated_as)
        assert stated == read_notes(path) and (stated.release is None) == (lengths == "sounding")
    with pytest.raises(InputError, match="--table-lengths" if ambiguous else "give MIDI labels"):
        read_notes(path, lengths="key_release")
    if ambiguous:
        with pytest.raises(InputError, match="--table-lengths"):
            read_notes(path, lengths="sounding")
    else:
        assert read_notes(path, lengths="sounding") == read_notes(path)


def test_instruments_in_unison_each_keep_their_note(tmp_path):
    (tmp_path / "1.csv").write_text(MUSICNET + "0,44100,41,60,0,1,Half\n0,44100,42,60,0,1,Half\n")
    assert read_notes(tmp_path / "1.csv") == Notes([0, 0], [1, 1], [60, 60], [64, 64])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,offset,pitch\n0,1,60\n\n2,1,60\n", "row 4: .*later than the onset"),
        ("onset,offset,pitch\n-1,1,60\n", "row 2: onset is -1"),
        ("onset,offset,pitch\n0,1,C4\n", "row 2: pitch is 'C4'"),
        ("onset,offset,pitch\n0,1,440\n", "row 2: the pitch is 440"),
        ("start_time,end_time,note\n1,2,60\n", "row 2: .*seconds or MusicNet's samples"),
        (MUSICNET + "0.5,1.25,41,60,0,1,Half\n", "row 2: .*whole number"),
        ("0,1,60,80\n", "no row names the columns onset, offset, pitch"),
        ("", "no row names"),
    ],
)
def test_a_bad_table_is_named_with_its_row(tmp_path, text, cause):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.csv[,:] {cause}"):
        read_notes(tmp_path / "bad.csv")
