"""Note tables as other tools write them."""

import io

import numpy as np
import pytest

from amt_jax import InputError, Notes, read_notes, score
from amt_jax.notes.checks import MAX_NOTES

TWO = Notes([0, 1], [0.5, 2], [60, 45], [64, 64])


@pytest.mark.parametrize(
    "text",
    [
        "start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n0,0.5,60,64,1,1,0\n1,2,45,64\n",
        "TIME,VALUE,DURATION,LEVEL,LABEL\n0,60,0.5,0.504,\n1,45,1,0.504,a\n",
        "TIME,VALUE,DURATION\n0,261.2,0.5\n1,111,1\n",
        "0.000000\t0.500000\t60\n\\\t100\t200\n1.000000\t2.000000\t45\n",
        "0.0 0.5 261.63\n1.0  2.0 110.00\n",
        "Onset Time\tOffset Time\tMidi Pitch\n0\t0.5\t60\n1\t2\t45\n",
        "Start (ms);Duration [ms];Frequency (Hz)\n0;500;261,6\n1000;1000;110\n",
        "start,end,pitch,velocity\n0,0.5,60,\n1,2,45,\n",
        "onset,offset,pitch\nms,ms,Hz\n0,500,262\n1000,2000,110\n",
        "onset_beats,onset_sec,duration_beats,duration_sec,note,pitch\n9,0,9,0.5,C4,60\n9,1,9,1,A2,45\n",
        "start_time,end_time,note\n0,0.5,60\n1,2,45\n",
        "onset\toffset\tpitch\n0\t0.5\t59.51\n1\t2\t45.49\n",
    ],
)
def test_each_way_of_writing_gives_the_same_notes(text):
    assert read_notes(text.encode()) == read_notes(io.StringIO(text)) == TWO


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,offset,pitch\n0,1,60\n1,2,261.6\n", "row 3: the pitch is 261.6, which may be in hertz"),
        ("onset,offset,pitch\n0,1,98.4\n1,2,111.3\n", "may be in hertz"),
        ("onset,offset,pitch\n0,1,41.2\n1,2,55\n2,3,73.42\n", "may be in hertz"),
        ("0\t1\t57.47\n", "row 1: .*pitch_hz or pitch_midi"),
        ("0\t0.5\t110\n0.5\t1\t98\n1\t1.5\t82\n", "row 1: the pitch is 110, which may be in hertz"),
        ("0 1 55\n1 2 73\n", "may be in hertz; add a header"),
        ("onset,offset,pitch\n0,1,110\n1,2,98\n2,3,82\n", "may be in hertz"),
        ("onset,offset,pitch\n0,1,41\n1,2,55\n2,3,73\n3,4,49\n", "may be in hertz"),
        ("0.1,220,0.5\n0.7,247,0.5\n", "no header.*order.*onset,pitch_hz,duration"),
        ("n/a\t1\t60\n", "row 1: onset is 'n/a'"),
        ("0,60,1\n1,62,1\n", "no header.*order"),
        ("1,0.5,60\n2,0.5,62\n", "no header.*order"),
        (
            "onset,offset,pitch\n0,450,60\n500,950,62\n",
            "milliseconds.* 450; head them onset_ms and offset_ms",
        ),
        ("0.5 450.25 60\n500.5 950.75 62\n", "milliseconds"),
        ("onset,offset,pitch,velocity\n0,10,36,90\n500,510,38,90\n", "milliseconds"),
        ("onset_ms,duration,pitch\n0,450,60\n", "milliseconds"),
        ("onset,duration_ms,pitch\n0,450,60\n500,450,60\n", "milliseconds"),
        ("onset (beats),offset (beats),pitch\n0,1,60\n", "is in beats"),
        ("onset,offset,pitch,velocity\n0,1,60,80\n1,2,60,\n", "row 3: velocity is ''"),
        ("onset,offset,frequency\n0,1,0\n", "row 2: the pitch is -inf"),
    ],
)
def test_what_stays_ambiguous_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read_notes(text.encode())


@pytest.mark.parametrize(
    ("name", "cause"), [("ms.csv", "milliseconds"), ("bass.txt", "hertz"), ("tony.csv", "no header")]
)
def test_real_tables_in_other_units_are_refused_with_the_cause(cli, shared, tmp_path, name, cause):
    assert cli("notate", shared / "data/faults/defaults" / name, "-o", tmp_path).refused(1, name, cause)


def test_our_own_tables_and_stated_units_are_never_in_doubt():
    drones = Notes([0, 100, 200], [90, 190, 290], [110, 98, 82], [64] * 3)
    drones.save(file := io.BytesIO(), format="csv")
    stated = b"onset_s,offset_s,pitch_midi\n0,90,110\n100,190,98\n200,290,82\n"
    assert read_notes(file.getvalue()) == read_notes(stated) == drones


@pytest.mark.parametrize("pitches", [(62, 65, 69), (96, 100, 103)])
def test_sparse_or_high_notes_and_chords_need_no_unit(pitches):
    text = "onset,offset,pitch\n" + "".join(f"{60 * n},{60 * n + 0.5},{x}\n" for n, x in enumerate(pitches))
    assert read_notes(text.encode()).pitch.tolist() == list(pitches)


@pytest.mark.parametrize("format", [None, "mid", "csv", "tsv"])
def test_notes_go_to_and_come_from_open_files(format):
    TWO.save(file := io.BytesIO(), format=format)
    assert read_notes(file.getvalue()).offset == pytest.approx(TWO.offset, abs=1e-3)
    with pytest.raises(InputError, match="open as text"):
        TWO.save(io.StringIO())


def test_midi_in_a_riff_wrapper_with_a_controller_value_of_128():
    track = bytes([0, 0xB0, 64, 128, 0, 0x90, 60, 64, 50, 0x80, 60, 0, 50, 0xB0, 64, 0, 0, 0xFF, 0x2F, 0])
    midi = b"MThd" + bytes([0, 0, 0, 6, 0, 0, 0, 1, 0, 100]) + b"MTrk" + len(track).to_bytes(4) + track
    body = b"RMIDdata" + len(midi).to_bytes(4, "little") + midi + b"LIST\4\0\0\0INFO"
    assert read_notes(b"RIFF" + len(body).to_bytes(4, "little") + body) == Notes([0], [0.5], [60], [64])


@pytest.mark.parametrize("header", ["onset,offset,pitch\n", ""])
def test_too_many_rows_are_refused_before_any_is_read(tmp_path, header):
    (tmp_path / "many.csv").write_text(header + "0,1,60\n" + "x\n" * MAX_NOTES)
    with pytest.raises(InputError, match=r"many\.csv: it has over 2,000,000 rows"):
        read_notes(tmp_path / "many.csv")


def test_pitches_in_hertz_match_within_50_cents():
    true, near, far = (read_notes(f"0.0\t1.0\t{hertz}\n".encode()) for hertz in (451.59, 454.2, 430))
    assert (true.pitch, near.pitch, far.pitch) == (69, 70, 69)
    for key in ("note_f1", "note_offset_f1", "frame_f1"):
        assert (score(true, near)[key], score(true, far)[key]) == (1, 0)


def test_fractional_pitches_score_as_in_mir_eval():
    from mir_eval import multipitch, transcription, util

    rng, sides, grid = np.random.default_rng(0), [], np.arange(700) / 100
    for _ in range(2):
        onset, pitch = rng.uniform(0, 6, 300), rng.uniform(60, 64, 300)
        sides.append(
            Notes(onset, onset + rng.uniform(0.05, 0.3, 300), pitch.round(), [64] * 300, exact_pitch=pitch)
        )
    hertz = [util.midi_to_hz(x.exact_pitch) for x in sides]
    notes = [part for x, f in zip(sides, hertz, strict=True) for part in (np.c_[x.onset, x.offset], f)]
    frames = [[f[(x.onset <= t) & (t < x.offset)] for t in grid] for x, f in zip(sides, hertz, strict=True)]
    scores = score(*sides)
    assert scores["note_offset_f1"] == pytest.approx(transcription.precision_recall_f1_overlap(*notes)[2])
    assert scores["frame_accuracy"] == pytest.approx(multipitch.metrics(grid, frames[0], grid, frames[1])[2])
