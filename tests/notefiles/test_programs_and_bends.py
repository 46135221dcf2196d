import hashlib
import io

import mido
import numpy as np
import pretty_midi
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amt_jax import InputError, Notes, read_notes
from amt_jax.notes.editing import cut_at

# Given out of order: the first row here is the last note.
BAND = Notes(
    *([1, 0, 0.5], [2, 1, 1.5], [64, 60, 62], [70, 80, 90]),
    program=[40, 40, 24],
    bends=[[0, 1.5, -0.5], [1, 0.25, 1], [1, 0.75, 5], [2, 0.5, 0.3]],
)
PEDALLED = Notes([0, 2], [2, 3], [60, 60], [80, 50], release=[0.5, 2.5], pedal=[[0.25, 3]])


def saved(notes, **options):
    notes.save(file := io.BytesIO(), **options)
    return file.getvalue()


def heard(notes):
    """Each note, with its program and its bend on a grid of 10 ms."""
    rows = []
    for index in range(len(notes)):
        note = notes[index]
        _, times, semitones = (np.zeros((0, 3)) if note.bends is None else note.bends).T
        first, stop = round(note.onset[0] * 100), round(note.offset[0] * 100)
        curve = np.append(0, semitones)[np.searchsorted(times, (np.arange(first, stop) + 0.5) / 100)]
        rows.append((first, stop, note.pitch[0], note.program[0], curve.round(2).tolist()))
    return sorted(rows)


def channels(data):
    midi = mido.MidiFile(file=io.BytesIO(data))
    return [x.channel for track in midi.tracks for x in track if x.type == "note_on"]


def test_programs_and_bends_follow_their_notes():
    assert BAND.program.tolist() == [40, 24, 40]
    assert BAND.bends.tolist() == [[0, 0.25, 1], [0, 0.75, 5], [1, 0.5, 0.3], [2, 1.5, -0.5]]
    assert BAND[[2, 1, 2]].bends.tolist() == [[0, 0.5, 0.3], [1, 1.5, -0.5], [2, 1.5, -0.5]]
    assert (BAND[-1].shifted(1).bends.tolist(), BAND[-1].program.tolist()) == ([[0, 2.5, -0.5]], [40])
    assert cut_at(BAND, 0.6).bends.tolist() == [[0, 0.25, 1], [1, 0.5, 0.3]]
    assert PEDALLED.program is PEDALLED.bends is read_notes(saved(PEDALLED)).bends is None


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"program": 128}, "0 to 127"),
        ({"program": "violin"}, "0 to 127"),
        ({"program": [1, 2]}, "a value for each"),
        ({"bends": [0, 0.5, 1]}, "rows of"),
        ({"bends": [[1, 0.5, 1]]}, "index below 1"),
        ({"bends": [[0, 1.5, 1]]}, "at 1.5 s"),
        ({"bends": [[0, 0.5, 4096]]}, "give semitones"),
        ({"exact_pitch": [60.6]}, "does not round"),
    ],
)
def test_impossible_programs_and_bends_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        Notes([0], [1], [60], [64], **given)


def test_the_file_sets_the_range_and_overlapping_bent_notes_have_their_own_channels():
    data = saved(BAND)
    assert heard(read_notes(data)) == heard(BAND) and channels(data) == [1, 0, 0]
    guitar, violin = pretty_midi.PrettyMIDI(io.BytesIO(data)).instruments
    assert (violin.program, guitar.program) == (40, 24)
    assert [(x.number, x.value) for x in violin.control_changes][:3] == [(101, 0), (100, 0), (6, 5)]
    bends = [pretty_midi.pitch_bend_to_semitones(x.pitch, 5) for x in violin.pitch_bends]
    assert bends == pytest.approx([0, 1, 5, 0, -0.5], abs=1e-3)


def test_pretty_midi_gets_programs_and_bends():
    midi = BAND.to_pretty_midi()
    assert [(x.program, len(x.notes)) for x in midi.instruments] == [(24, 1), (40, 2)]
    midi.write(file := io.BytesIO())
    assert heard(read_notes(file.getvalue())) == heard(BAND)


@pytest.mark.parametrize(("alike", "ports"), [(True, 1), (False, 2)])
def test_more_bent_notes_than_channels_share_one_or_take_another_port(alike, ports):
    bends = [[i, 0.5, 1 if alike else (i + 1) / 10] for i in range(20)]
    notes = Notes([0] * 20, [1] * 20, range(50, 70), [64] * 20, program=0, bends=bends)
    data = saved(notes)
    assert heard(read_notes(data)) == heard(notes) and 9 not in channels(data)
    (track,) = mido.MidiFile(file=io.BytesIO(data)).tracks
    assert len({0, *(x.port for x in track if x.type == "midi_port")}) == ports


CURVES = st.lists(st.tuples(st.integers(0, 9), st.sampled_from([0, 0.25, -2, 7])), max_size=3)
NOTES = st.tuples(st.integers(0, 30), st.integers(1, 20), st.integers(60, 66), st.integers(0, 20), CURVES)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(NOTES, min_size=1, max_size=50), st.sampled_from(["sounding", "key_release"]))
def test_any_programs_and_bends_survive_a_round_trip(rows, lengths):
    start, length, pitch, program = np.array([row[:4] for row in rows]).T
    bends = [(i, (x[0] + at) / 100, by) for i, x in enumerate(rows) for at, by in x[4] if at < x[1]]
    notes = Notes(
        *(start / 100, (start + length) / 100, pitch, np.full(len(rows), 64)),
        release=(start + 1) / 100,
        pedal=[[0.05, 0.2]],
        program=program,
        bends=bends,
    )
    assert heard(read_notes(saved(notes, lengths=lengths))) == heard(notes)


def test_the_range_is_read_only_from_its_own_parameter_and_a_reset_centres_the_wheel():
    def control(number, value, time=0):
        return mido.Message("control_change", control=number, value=value, time=time)

    track = [
        control(101, 0),
        control(100, 0),
        control(6, 12),
        control(38, 50),
        control(99, 1),
        control(6, 64),
    ]
    track += [mido.Message("pitchwheel", pitch=4096), mido.Message("note_on", note=60, time=10)]
    track += [control(121, 0, time=10), mido.Message("note_off", note=60, time=10)]
    mido.MidiFile(ticks_per_beat=50, tracks=[mido.MidiTrack(track)]).save(file=(file := io.BytesIO()))
    assert read_notes(file.getvalue()).bends.tolist() == [[0, 0.1, 6.25], [0, 0.2, 0]]


def test_plain_notes_give_the_released_bytes():
    notes = Notes([0, 0.5, 2], [1, 2, 3], [60, 60, 62], [80, 50, 1], release=[1, 1.5, 2.5], pedal=[[0.7, 2]])
    keys = mido.MidiFile(file=io.BytesIO(saved(notes, lengths="key_release")))
    assert keys.tracks[0].pop(1).text.startswith("Key releases")  # a mark that the release lacked
    keys.save(file=(unmarked := io.BytesIO()))
    digests = [hashlib.sha256(data).hexdigest()[:12] for data in (saved(notes), unmarked.getvalue())]
    assert digests == ["e3a745fa10af", "7e7604073363"]


@pytest.mark.parametrize(("lengths", "ends"), [("sounding", [2, 3]), ("key_release", [0.5, 2.5])])
def test_lengths_means_the_same_in_saving_and_reading(lengths, ends):
    data = saved(PEDALLED, lengths=lengths)
    again = read_notes(data, lengths=lengths)
    assert again.offset.tolist() == pytest.approx(ends, abs=1e-3)
    assert read_notes(saved(again, lengths=lengths), lengths=lengths) == again
    assert read_notes(saved(PEDALLED, lengths=lengths, format="csv")).offset.tolist() == ends


def test_lengths_that_are_unknown_are_refused():
    for call, cause in (
        (lambda: saved(PEDALLED, lengths="keys"), "unknown lengths"),
        (lambda: saved(BAND, lengths="key_release"), "releases are unknown"),
        (lambda: read_notes(saved(PEDALLED), lengths="keys"), "unknown lengths"),
    ):
        with pytest.raises(InputError, match=cause):
            call()
