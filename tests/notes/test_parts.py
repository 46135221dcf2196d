import collections
import io
import tarfile

import mido
import numpy as np
import pretty_midi
import pytest

import amt_jax
from amt_jax import InputError, Notes, Part, read_notes
from amt_jax.notes.editing import played_on, transposed
from amt_jax.synthesis.playback import render

PIANO, VIOLIN, DRUMS = Part("Klavier, links"), Part("=Violon é", 40), Part("Kit", 8, drums=True)
SECOND = Part(VIOLIN.name, 40, number=2)
BY_PART = {
    PIANO: Notes([0, 1], [2, 2], [60, 64], [80, 70], release=[0.5, 1.5], pedal=[[0.25, 2]]),
    VIOLIN: Notes([0], [1], [60], [90], release=[1], pedal=[], bends=[[0, 0.5, 1]]),
    SECOND: Notes([0.5], [3], [72], [60], release=[1], pedal=[[0.75, 3]]),
    DRUMS: Notes([0, 0.5], [0.125, 0.625], [36, 60], [100, 110], release=[0.125, 0.625], pedal=[]),
}
BAND = Notes.join(BY_PART)


def saved(notes, **options):
    notes.save(file := io.BytesIO(), **options)
    return file.getvalue()


def assert_same_parts(found, expected, *columns, seconds=1e-3):
    assert list(found.split()) == list(expected.split())
    for ours, theirs in zip(found.split().values(), expected.split().values(), strict=True):
        for name in ("onset", "offset", "pitch", "velocity", *columns):
            a, b = (getattr(x, name) for x in (ours, theirs))
            np.testing.assert_allclose(np.sort(a, axis=0), np.sort(b, axis=0), 0, seconds)


def test_parts_join_and_split_with_their_pedals_and_bends():
    assert BAND.parts == tuple(BY_PART) and BAND.split() == BY_PART and Notes.join(BAND.split()) == BAND
    assert BAND.part.tolist() == [3, 0, 1, 3, 2, 0] and BAND.program.tolist() == [8, 0, 40, 8, 40, 0]
    assert BAND.drums.tolist() == [True, False, False, True, False, False] and len(BAND.pitched) == 4
    assert BAND.pedal.tolist() == [[0.25, 3]] and BAND.split()[SECOND].pedal.tolist() == [[0.75, 3]]
    assert BAND.bends.tolist() == [[2, 0.5, 1]] and BAND.split()[VIOLIN].bends.tolist() == [[0, 0.5, 1]]


def test_alike_parts_stay_apart_and_a_wrong_index_is_refused():
    twins = Notes([0, 0], [1, 1], [60, 60], [64, 64], part=[0, 1], parts=[VIOLIN, VIOLIN])
    assert list(twins.split()) == [VIOLIN, SECOND]
    with pytest.raises(InputError, match="index below 2"):
        Notes([0], [1], [60], [64], part=[2], parts=[VIOLIN, PIANO])


def test_drums_are_neither_transposed_nor_given_another_program():
    assert {x: n.pitch.tolist() for x, n in transposed(BAND, 60).split().items()} == {
        **{PIANO: [120, 124], VIOLIN: [120], DRUMS: [36, 60]}
    }
    assert [part.program for part in played_on(BAND, "flute").parts] == [73, 73, 73, 8]


def test_midi_has_a_named_track_for_each_part_with_its_own_pedal():
    data = saved(BAND, lengths="key_release")
    assert_same_parts(read_notes(data), BAND, "release", "pedal")
    tracks = mido.MidiFile(file=io.BytesIO(data), charset="utf-8").tracks[1:]
    assert [track.name for track in tracks] == [part.name for part in BY_PART]
    assert [{x.channel for x in track if x.type == "note_on"} for track in tracks] == [{0}, {2}, {1}, {9}]
    for midi in (pretty_midi.PrettyMIDI(io.BytesIO(data)), BAND.to_pretty_midi()):
        found = [(x.program, x.is_drum, len(x.notes)) for x in midi.instruments]
        assert found == [(0, False, 2), (40, False, 1), (40, False, 1), (8, True, 2)]


def test_forty_parts_at_once_keep_their_programs():
    notes = Notes([0] * 40, [1] * 40, [60] * 40, [64] * 40, program=range(40))
    assert_same_parts(read_notes(saved(notes)), notes)
    # The first part's second note overlaps its first, and finds no channel on the first port.
    crowded = Notes([0] * 15 + [0.5], [1] * 16, [60] * 16, [64] * 16, program=[*range(1, 16), 1])
    assert_same_parts(read_notes(saved(crowded)), crowded)


def test_drums_need_no_key_releases_to_join_a_part_that_has_them():
    band = Notes.join({PIANO: BY_PART[PIANO], DRUMS: Notes([0], [0.1], [36], [100])})
    assert band.release.tolist() == [0.1, 0.5, 1.5]


@pytest.mark.parametrize("format", ["csv", "tsv"])
def test_a_table_keeps_the_parts_and_no_name_is_a_formula(format):
    data = saved(BAND, format=format)
    assert read_notes(data).split() == BY_PART
    header, *rows = data.decode().replace("\t", ",").splitlines()
    assert header == "onset,offset,pitch,velocity,part,program,drums" and ",'=Violon é,40,0" in rows[2]
    assert read_notes(saved(BAND.split()[DRUMS], format=format)).parts == (DRUMS,)
    assert saved(BAND.split()[VIOLIN], format="csv").startswith(b"onset,offset,pitch,velocity\n")


def test_a_name_with_a_number_of_its_own_stays_as_it_is():
    parts = (Part("Horn"), Part("Horn #2"), Part("Horn", number=2), Part("007"))
    notes = Notes(range(4), range(1, 5), [60] * 4, [64] * 4, part=range(4), parts=parts)
    assert read_notes(saved(notes, format="csv")).parts == parts


@pytest.mark.parametrize(("cells", "cause"), [("a,128,0", "program 128"), ("a,1,maybe", "drums is 'maybe'")])
def test_a_wrong_part_is_named_with_its_row(cells, cause):
    with pytest.raises(InputError, match=f"row 2: .*{cause}"):
        read_notes(f"onset,offset,pitch,part,program,drums\n0.5,1,60,{cells}\n".encode())


def test_playback_has_drums_that_are_no_pitches():
    kick = Notes([0.1], [0.2], [36], [100], parts=[DRUMS])
    sound, as_piano = (render(x, 16_000) for x in (kick, Notes([0.1], [0.2], [36], [100])))
    assert not sound[:1_600].any() and np.abs(sound).max() > 0.02
    assert abs(np.corrcoef(sound[:4_000], as_piano[:4_000])[0, 1]) < 0.5


def events(data):
    """All that a sequencer plays or shows of each track, but for its bars."""
    bars = ("set_tempo", "time_signature", "key_signature", "end_of_track", "midi_port")
    tracks = mido.MidiFile(file=io.BytesIO(data), clip=True).tracks
    return [collections.Counter(bytes(x.bytes()) for x in track if x.type not in bars) for track in tracks]


def check_notated(data, folder):
    (folder / "song.mid").write_bytes(data)
    notated = amt_jax.notate(folder / "song.mid").encoded(".mid")
    assert events(notated) == events(data)
    assert_same_parts(read_notes(notated), read_notes(data), seconds=0.005)


def test_notating_a_file_keeps_its_tracks_volumes_and_lyrics(tmp_path):
    midi = mido.MidiFile(file=io.BytesIO(saved(BAND)))
    midi.tracks[1].insert(1, mido.Message("control_change", control=7, value=55))
    midi.tracks[2].insert(1, mido.MetaMessage("lyrics", text="la"))
    midi.tracks[0].insert(0, mido.Message("sysex", data=[0x7E, 0x7F, 9, 1]))
    midi.save(file=(file := io.BytesIO()))
    check_notated(file.getvalue(), tmp_path)
    assert_same_parts(read_notes(amt_jax.notate(BAND).encoded(".mid")), BAND, seconds=0.005)


def test_a_real_band_is_notated_with_all_that_it_had(shared, tmp_path):
    check_notated((shared / "data/faults/defaults/band.mid").read_bytes(), tmp_path)


def test_real_songs_keep_every_note_and_part(shared):
    with tarfile.open(shared / "data/songs.tar.xz") as archive:
        songs = (member for member in archive if member.name.endswith(".mid"))
        for data in (archive.extractfile(song).read() for i, song in enumerate(songs) if i % 90 == 0):
            tracks = mido.MidiFile(file=io.BytesIO(data), clip=True).tracks
            struck = [x.channel == 9 for track in tracks for x in track if x.type == "note_on" and x.velocity]
            notes = read_notes(data)
            assert (len(notes), notes.drums.sum()) == (len(struck), sum(struck))
            assert_same_parts(read_notes(saved(notes)), notes, seconds=0.002)
