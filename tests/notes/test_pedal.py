import pickle

import mido
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amt_jax import InputError, Notes, read_notes, score
from amt_jax.notefiles.reading import read_file
from amt_jax.notes.editing import cut_at

PLAYED = Notes([2, 0], [3, 2], [60, 60], [50, 80], release=[2.5, 0.5], pedal=[[0.25, 3]])
TICKS = st.integers(0, 40)
KEYS = st.lists(st.tuples(TICKS, st.integers(1, 12), st.integers(60, 62), st.integers(0, 1)), max_size=10)
MOVES = st.lists(st.tuples(TICKS, st.sampled_from([0, 63, 64, 127]), st.integers(0, 1)), max_size=10)


def write_midi(path, events):
    """Events are a tick of 10 ms and a message. The file ends at tick 60."""
    track, now = mido.MidiTrack(), 0
    for tick, message in [
        *sorted(events, key=lambda event: event[0]),
        (60, mido.MetaMessage("end_of_track")),
    ]:
        track.append(message.copy(time=tick - now))
        now = tick
    mido.MidiFile(ticks_per_beat=50, tracks=[track]).save(path)
    return path


def tick_by_tick(keys, moves):
    """The released rule, played through: sorted rows of onset, pitch and sounding end."""

    def is_down(channel, tick):
        values = [
            value
            for when, value, where in sorted(moves, key=lambda x: x[0])
            if where == channel and when <= tick
        ]
        return bool(values) and values[-1] >= 64

    for start, length, pitch, channel in keys:
        end = start + length
        if is_down(channel, end):
            lifts = [when for when, value, where in moves if where == channel and when > end and value < 64]
            again = [when for when, _, *key in keys if key == [pitch, channel] and when > start]
            end = min([60, *lifts, *again])
        yield start, pitch, end


def rows(notes, ends):
    return sorted(zip(*np.rint([notes.onset * 100, notes.pitch, ends * 100]).tolist(), strict=True))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(KEYS, MOVES)
def test_midi_with_any_pedalling_survives_a_round_trip(tmp_path_factory, keys, moves):
    folder = tmp_path_factory.getbasetemp()
    # A key goes up before it goes down again.
    keys = [
        key
        for i, key in enumerate(keys)
        if not any(x[2:] == key[2:] and x[0] < key[0] + key[1] and key[0] < x[0] + x[1] for x in keys[:i])
    ]
    events = [(when, mido.Message("control_change", control=64, value=x, channel=c)) for when, x, c in moves]
    events += [(start + n, mido.Message("note_off", note=pitch, channel=c)) for start, n, pitch, c in keys]
    events += [(start, mido.Message("note_on", note=pitch, channel=c)) for start, _, pitch, c in keys]
    notes = read_notes(write_midi(folder / "played.mid", events))
    assert rows(notes, notes.offset) == sorted(tick_by_tick(keys, moves))
    assert rows(notes, notes.release) == sorted((start, pitch, start + n) for start, n, pitch, _ in keys)

    notes.save(folder / "again.mid", lengths="key_release")
    again = read_notes(folder / "again.mid")
    assert rows(again, again.offset) == rows(notes, notes.offset)
    np.testing.assert_allclose(again.pedal, notes.pedal, atol=1e-3)
    if len({channel for *_, channel in keys + moves}) == 1:  # a pedal with no notes joins another's
        assert rows(again, again.release) == rows(notes, notes.release)


def test_an_unknown_pedal_differs_from_one_never_pressed(tmp_path):
    unpedalled = Notes([0], [1], [60], [64], release=[1], pedal=[])
    for name in ("keys.mid", "sounding.mid", "table.csv"):
        unpedalled.save(tmp_path / name, lengths="key_release" if name == "keys.mid" else "sounding")
    assert read_notes(tmp_path / "keys.mid").pedal.shape == (0, 2)
    for name in ("sounding.mid", "table.csv"):
        assert read_notes(tmp_path / name).pedal is read_notes(tmp_path / name).release is None
    with pytest.raises(InputError, match="unknown"):
        read_notes(tmp_path / "table.csv").save(tmp_path / "a.mid", lengths="key_release")


def test_slicing_shifting_and_cutting_keep_keys_and_pedal_right(tmp_path):
    assert PLAYED.release.tolist() == [0.5, 2.5] and PLAYED[1].release.tolist() == [2.5]
    late = PLAYED[1].shifted(-1)
    assert (late.release.tolist(), late.pedal.tolist()) == ([1.5], [[-0.75, 2]])
    assert (cut_at(PLAYED, 0.4).release.tolist(), cut_at(PLAYED, 0.4).pedal.tolist()) == (
        [0.4],
        [[0.25, 0.4]],
    )
    # Without the second strike, the pedal would hold the first note for longer than it sounds.
    for part in (PLAYED[0], late):
        part.save(tmp_path / "part.mid", lengths="key_release")
        assert read_notes(tmp_path / "part.mid").offset == pytest.approx(part.offset, abs=1e-3)


def test_comparing_and_copying():
    assert Notes([0, 2], [2, 3], [60, 60], [80, 50]) == PLAYED
    assert pickle.loads(pickle.dumps(PLAYED)).pedal.tolist() == [[0.25, 3]]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"release": [2]}, "key rises at 2"),
        ({"release": [0]}, "key rises at 0"),
        ({"release": [1, 1]}, "a value for each"),
        ({"pedal": [0, 1]}, "rows of two"),
        ({"pedal": [[0, 2], [1, 3]]}, "overlap"),
        ({"pedal": [[0, np.inf]]}, "overlap or have no length"),
    ],
)
def test_impossible_keys_and_pedals_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        Notes([0], [1], [60], [64], **given)


def test_pedal_values_and_programs_are_read(tmp_path):
    events = [
        (0, mido.Message("note_on", note=60)),
        (1, mido.Message("program_change", program=40)),
        (2, mido.Message("control_change", control=64, value=37)),
        (3, mido.Message("note_on", note=62)),
    ]
    file = read_file(write_midi(tmp_path / "a.mid", events))
    assert file.notes().program.tolist() == [0, 40] and file.pedal_values.tolist() == [[0.02, 37, 0]]


def test_known_scores_of_key_releases_and_the_pedal():
    true = Notes([0, 5], [2, 9], [60, 62], [64, 64], release=[1, 6], pedal=[[0, 2], [5, 9], [10, 11]])
    heard = Notes([0, 5], [2, 9], [60, 62], [64, 64], release=[1.1, 7], pedal=[[0.15, 2], [5, 7], [10.3, 11]])
    scores = score(true, heard)
    assert (scores["note_offset_f1"], scores["note_release_f1"]) == (1, 0.5)
    assert (scores["pedal_f1"], scores["pedal_offset_f1"]) == pytest.approx((2 / 3, 1 / 3))
    assert (scores["pedal_frame_precision"], scores["pedal_frame_recall"]) == pytest.approx((1, 4.55 / 7))
    plain = Notes(heard.onset, heard.offset, heard.pitch, heard.velocity)
    assert not [key for key in score(true, plain) if "pedal" in key or "release" in key]
