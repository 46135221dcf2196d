"""What is too large is refused before the work, and a sequenced file's bars are facts."""

import mido
import numpy as np
import pytest

import amt_jax
from amt_jax import Notes

pytestmark = pytest.mark.usefixtures("one_device")


def sequenced(path, bpm, ticks, count, time=(4, 4)):
    """A scale in notes of one length, of which 480 ticks are a quarter."""
    track = [
        mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(bpm)),
        mido.MetaMessage("time_signature", numerator=time[0], denominator=time[1]),
    ]
    for pitch in np.resize([60, 62, 64, 65, 67, 69, 71, 72], count).tolist():
        track += [mido.Message("note_on", note=pitch), mido.Message("note_off", note=pitch, time=ticks)]
    mido.MidiFile(tracks=[mido.MidiTrack(track)], ticks_per_beat=480).save(path)
    return path


@pytest.mark.parametrize(("bpm", "parts", "value"), [(40, 16, "64th"), (120, 5, "16th")])
def test_fine_divisions_keep_their_files_bars(tmp_path, written, bpm, parts, value):
    sheet = amt_jax.notate(sequenced(tmp_path / "a.mid", bpm, 480 // parts, 8 * parts))
    assert (sheet.time, sheet.bpm, sheet.pickup) == ("4/4", pytest.approx(bpm), 0)
    assert written(sheet, "note/type") == [value] * 8 * parts


@pytest.mark.parametrize(("name", "bpm"), [("64ths", 40), ("quint", 120)])
def test_real_sequenced_files(shared, name, bpm):
    sheet = amt_jax.notate(shared / f"data/faults/defaults/{name}.mid")
    assert (sheet.time, sheet.bpm) == ("4/4", pytest.approx(bpm))


def test_like_bars_of_a_sequenced_file_are_written_alike(shared, written):
    sheet = amt_jax.notate(shared / "data/faults/scores/sextuplets.mid")
    first, *others = (written(sheet, f"measure[@number='{bar}']/note/duration") for bar in (1, 3, 5))
    assert len(first) == 12 and others == [first, first]


def test_too_many_notes_are_refused_before_they_are_described(monkeypatch):
    monkeypatch.delattr("amt_jax.notation.reading.describe")
    onset = 0.1 * np.arange(100_001)
    with pytest.raises(amt_jax.InputError, match="100,001 notes, and the limit is 100,000"):
        amt_jax.notate(Notes(onset, onset + 0.1, np.full(len(onset), 60), np.full(len(onset), 64)))


def test_few_notes_over_too_many_beats_are_refused(cli, tmp_path):
    path = sequenced(tmp_path / "long.mid", 400, 480 * 4_000, 8, time=(1, 16))
    assert cli("notate", path, "-o", tmp_path).refused(1, "long.mid", "128,000 beats", "split")


def test_chords_that_are_tied_over_too_many_bars_are_refused():
    held = Notes(np.zeros(80), np.full(80, 7_200.0), 21 + np.arange(80), np.full(80, 64))
    with pytest.raises(amt_jax.InputError, match="lengths, and the limit is 500,000"):
        amt_jax.notate(held, time="1/4", bpm=120)
