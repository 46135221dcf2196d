import concurrent.futures
import re

import mido
import numpy as np
import pretty_midi
import pytest

import amt_jax
from amt_jax import Notes
from amt_jax.notation import weights
from amt_jax.notation.timeline import QUARTER
from amt_jax.notes.editing import played_on
from amt_jax.synthesis.demo_piece import demo_piece

BEAT = 60 / 108


@pytest.fixture(scope="module")
def sheet(minuet):
    return amt_jax.notate(minuet)


@pytest.mark.every_version
def test_guesses(sheet, written):
    assert (sheet.time, sheet.key, round(sheet.bpm), sheet.pickup, sheet.staves) == ("3/4", "G", 108, 1, 2)
    np.testing.assert_allclose(sheet.downbeats, 1 + BEAT * np.arange(1, 48, 3), atol=0.04)
    np.testing.assert_allclose(sheet.beats, 1 + BEAT * np.arange(49), atol=0.05)
    assert written(sheet, "actual-notes") == ["3"] * 6 and not written(sheet, "tie")
    assert not written(sheet, "accidental")
    assert written(sheet, "note[pitch][staff='2']") == [None] * 32


def test_the_demo_piece_has_its_two_voices(written):
    sheet = amt_jax.notate(demo_piece())
    assert (sheet.time, sheet.key, round(sheet.bpm), len(sheet.downbeats)) == ("4/4", "C", 83, 7)
    assert written(sheet, "note[pitch][voice='6']/type") == ["half"] * 14
    assert written(sheet, "note[pitch][staff='1']/type") == ["16th"] * 84


def test_each_guess_can_be_overridden(sheet, written):
    assert written(sheet.changed(key="C"), "accidental")[0] == "sharp"
    assert written(sheet.changed(key="F#m"), "key/*") == ["3", "minor"]
    assert written(sheet.changed(time="5/4"), "time/*") == ["5", "4"]
    assert written(sheet.changed(staves=1), "clef/sign") == ["G"]
    np.testing.assert_allclose(sheet.changed(pickup=0).downbeats[:16], sheet.downbeats - BEAT, atol=0.05)
    assert sheet.changed(pickup=0).changed(pickup=None).musicxml == sheet.musicxml
    assert sheet.changed(pickup=sheet.pickup_for(1 + 8 * BEAT)).pickup == 2
    assert sheet.changed(pickup=1.5).pickup == 1.5


@pytest.mark.parametrize("factor", [0.5, 2])
def test_half_and_double_tempo(factor, minuet):
    for notes, time, bpm in ((demo_piece(), "4/4", 83.3), (minuet, "3/4", 108)):
        assert amt_jax.notate(notes, time=time, bpm=factor * bpm).bpm == pytest.approx(factor * bpm, rel=0.03)


@pytest.mark.parametrize(("shift", "clef"), [(0, "G"), (-19, "F")])
def test_a_single_line_gets_one_staff(minuet, written, shift, clef):
    line = minuet[minuet.pitch > 60]
    sheet = amt_jax.notate(Notes(line.onset, line.offset, line.pitch + shift, line.velocity))
    assert (sheet.staves, sheet.time, written(sheet, "clef/sign")) == (1, "3/4", [clef])


def test_the_score_is_for_the_notes_instrument(minuet, sheet, written):
    assert written(sheet, "part-name") == ["Piano"]
    violin = amt_jax.notate(played_on(minuet, "violin"))
    assert written(violin, "part-name") + written(violin, "midi-program") == ["Violin", "41"]


def test_a_leading_note_is_a_sharp_and_a_rolled_chord_is_a_chord(minuet, written):
    extra = np.array(
        [
            (1 + 4 * BEAT - 0.08, 0.06, 73),
            *((1 + 49 * BEAT + 0.04 * i, 1.5, p) for i, p in enumerate([67, 71, 74])),
        ]
    )
    columns = (extra[:, 0], extra[:, 0] + extra[:, 1], extra[:, 2], [70] * 4)
    parts = zip((minuet.onset, minuet.offset, minuet.pitch, minuet.velocity), columns, strict=True)
    sheet = amt_jax.notate(Notes(*map(np.concatenate, parts)))
    assert written(sheet, "note[grace]/pitch/*") == ["C", "1", "5"]
    assert written(sheet, "note[chord]/pitch/step") == ["B", "D"]


def test_the_pedal_is_marked_and_lengthens_no_note(minuet, written):
    presses = 1 + BEAT * (np.array([[1, 4], [4, 7]]) + np.array([0.2, 0]))
    sounding = np.where(
        minuet.onset < presses[-1, 1] - 0.1, np.maximum(minuet.offset, presses[-1, 1]), minuet.offset
    )
    pedalled = amt_jax.notate(
        Notes(minuet.onset, sounding, minuet.pitch, minuet.velocity, release=minuet.offset, pedal=presses)
    )
    assert re.findall(r'pedal type="(\w+)"', pedalled.musicxml) == ["start", "stop"] * 2
    assert written(pedalled, "note/duration") == written(amt_jax.notate(minuet), "note/duration")


def test_pedal_marks_hang_on_the_lower_staffs_notes(minuet):
    """The press begins within a half note there, and MuseScore finds no place for such a mark."""
    pedal = 1 + BEAT * np.array([[2.2, 7]])
    sheet = amt_jax.notate(Notes(minuet.onset, minuet.offset, minuet.pitch, minuet.velocity, pedal=pedal))
    (start,) = re.findall(r'(\d+)</duration></forward>\n.*pedal type="start"', sheet.musicxml)
    assert int(start) == 2 * QUARTER


@pytest.mark.parametrize("shift", [-0.98, -0.5, 0, 7])
def test_midi_has_the_bars_under_the_notes_as_played(minuet, shift, tmp_path):
    sheet = amt_jax.notate(notes := minuet.shifted(shift))
    sheet.save(tmp_path / "a.mid")
    read = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid"))
    np.testing.assert_allclose(sorted(x.start for x in read.instruments[0].notes), notes.onset, atol=0.002)
    np.testing.assert_allclose(read.get_downbeats()[-16:], sheet.downbeats, atol=0.002)
    assert read.get_tempo_changes()[1].max() <= 900 and read.key_signature_changes[0].key_number == 7
    again = amt_jax.notate(tmp_path / "a.mid")
    assert (again.time, again.pickup) == ("3/4", 1)
    np.testing.assert_allclose(again.downbeats, sheet.downbeats, atol=0.002)


def sequenced(path, signatures, lengths, tempo=700_000):
    """A scale in these lengths, over time signatures at these ticks."""
    ticks = np.cumsum([0, *lengths]).tolist()
    timed = [(0, mido.MetaMessage("set_tempo", tempo=tempo)), (0, mido.MetaMessage("key_signature", key="F"))]
    timed += [(at, mido.MetaMessage("time_signature", numerator=n, denominator=d)) for at, n, d in signatures]
    for i in range(len(lengths)):
        pitch = (60, 62, 64, 65, 67)[i % 5]
        timed += [
            (ticks[i], mido.Message("note_on", note=pitch)),
            (ticks[i + 1], mido.Message("note_off", note=pitch)),
        ]
    timed.sort(key=lambda pair: pair[0])
    steps = np.diff([0, *(tick for tick, _ in timed)]).tolist()
    track = [message.copy(time=step) for (_, message), step in zip(timed, steps, strict=True)]
    mido.MidiFile(ticks_per_beat=480, tracks=[track]).save(path)
    return path


def test_a_file_on_its_own_grid_keeps_its_bars(tmp_path, written):
    signatures = [(0, 1, 4), (480, 5, 4), (5280, 6, 8)]
    path = sequenced(tmp_path / "a.mid", signatures, [480] * 10 + [96] * 5 + [240] * 12)
    sheet = amt_jax.notate(path)
    assert written(sheet, "time/*") == ["5", "4", "6", "8"] and (sheet.pickup, sheet.key) == (1, "F")
    np.testing.assert_allclose(sheet.downbeats, 0.7 * np.array([1, 6, 11, 14]))
    assert written(sheet, "actual-notes") == ["5"] * 5 and sheet.title == "a"
    assert written(amt_jax.notate(path, time="2/4"), "time/*") == ["2", "4"]


def test_a_files_bars_count_for_nothing_if_its_notes_ignore_them(minuet, tmp_path):
    minuet.to_pretty_midi().write(str(tmp_path / "a.mid"))
    assert amt_jax.notate(tmp_path / "a.mid").time == "3/4"


@pytest.mark.every_version
def test_the_engraving_can_follow_the_music_from_any_thread(sheet):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        picture = "".join(pool.submit(sheet.pages).result())
    assert re.findall(r'id="bar(\d+)"', picture) == [str(bar) for bar in range(len(sheet.barlines) - 1)]
    assert {int(x) for x in re.findall(r'id="note(\d+)"', picture)} == set(range(len(sheet.notes)))
    np.testing.assert_allclose(sheet.barlines[:-1], [sheet.beats[0], *sheet.downbeats])


def test_weights_of_another_version_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(weights.METADATA, "format_version", "0")
        weights.write_weights(tmp_path / "beats.safetensors", {"params": {"x": np.zeros(1)}})
    with pytest.raises(amt_jax.InputError, match="no beat model of this release"):
        weights.read_weights(tmp_path / "beats.safetensors")


@pytest.mark.parametrize(("name", "time", "bpm"), [("waltz", "3/4", 120), ("metronome", "4/4", 90)])
def test_from_audio(shared, one_device, name, time, bpm):
    sheet = amt_jax.notate(shared / f"data/faults/music/{name}.ogg")
    played = amt_jax.read_notes(shared / f"data/faults/music/{name}.csv")
    assert (sheet.time, round(sheet.bpm), sheet.pickup) == (time, bpm, 0)
    bars = np.arange(played.onset[0], played.onset[-1] + 0.1, int(time[0]) * 60 / bpm)
    np.testing.assert_allclose(sheet.downbeats, bars, atol=0.07)
