"""A steady beat, its odd bars and hesitations, swing, and hints that are facts."""

import io
from xml.etree import ElementTree

import numpy as np
import pretty_midi
import pytest
from scores import band, check_bars, line

import amt_jax
from amt_jax import Notes
from amt_jax.notes.notes import changed, retimed
from amt_jax.notes.parts import Part

pytestmark = pytest.mark.usefixtures("one_device")

BEAT = 0.6  # as `line` plays
ROOTS = [36, 33, 29, 31]


def loosely(notes, clock=lambda seconds: seconds):
    """From 1 s on."""
    notes = retimed(notes, lambda seconds: 1 + clock(seconds))
    late = np.random.default_rng(0).normal(0, 0.012, len(notes))
    return changed(notes, onset=notes.onset + late, offset=notes.offset + late)


def groove(lengths):
    """Bars of so many quarters, for drums, a bass that pushes the third beat, and held chords."""
    kit, bass, keys = [], [], []
    for bar, (at, length) in enumerate(zip(np.cumsum([0, *lengths]), lengths, strict=False)):
        root = ROOTS[bar % 4]
        kit += [(at + x, 0.1, 42) for x in np.arange(0, length, 0.5)] + [(at, 0.1, 49)] * (bar % 4 == 0)
        kit += [(at + x, 0.1, 38 if x % 2 else 36) for x in range(int(length))]
        bass += [(at, 1.5, root), (at + 1.5, length - 1.5, root + 7)]
        keys += [(at, length, root + 24 + x) for x in (0, 3 if root == 33 else 4, 7)]
    return Notes.join({Part("", 0, True): line(kit), Part("", 33): line(bass), Part("", 4): line(keys)})


def signatures(sheet):
    """By the bar in which each begins."""
    bars = ElementTree.fromstring(sheet.musicxml).find("part").iter("measure")
    times = {int(bar.get("number")): bar.find("attributes/time") for bar in bars}
    return {number: "/".join(x.text for x in time) for number, time in times.items() if time is not None}


def sequencer(sheet):
    return pretty_midi.PrettyMIDI(io.BytesIO(sheet.encoded(".mid")))


def test_syncopation_is_kept_at_one_tempo(written):
    rows = [
        (4 * bar + at, length, ROOTS[bar % 4] + 24 + x)
        for bar in range(12)
        for x in (0, 7)
        for at, length in ((0, 1.5), (1.5, 1.5), (3, 1))
    ]
    sheet = amt_jax.notate(notes := loosely(line(rows)), staves=1)
    assert (sheet.steady, sheet.swing, sheet.time, sheet.bpm, sheet.pickup) == (
        True,
        False,
        "4/4",
        pytest.approx(100),
        0,
    )
    np.testing.assert_allclose(sheet.beats, 1 + BEAT * np.arange(48), atol=0.01)
    assert written(sheet, "per-minute") == ["100"] and not written(sheet, "actual-notes")
    midi = sequencer(sheet)
    np.testing.assert_allclose(midi.get_tempo_changes()[1][1:], [100])
    np.testing.assert_allclose(sorted(x.start for x in midi.instruments[0].notes), notes.onset, atol=0.002)


def test_a_drifting_band_gets_one_tempo_under_which_its_bars_fit(written):
    def clock(seconds):
        return seconds - 0.0005 * seconds**2  # 6% quicker by the end

    sheet = amt_jax.notate(loosely(groove([4] * 24), clock))
    assert sheet.steady and written(sheet, "per-minute") == ["103"]
    np.testing.assert_allclose(sheet.downbeats, 1 + clock(4 * BEAT * np.arange(24)), atol=0.025)
    midi = sequencer(sheet)
    chords = sorted(x.start for part in midi.instruments if part.program == 4 for x in part.notes)
    assert len(midi.get_tempo_changes()[1]) == 2
    np.testing.assert_allclose(chords[1::3], midi.get_downbeats()[-24:], atol=0.04)


def test_free_beats_follow_the_playing(minuet):
    def clock(seconds):
        return seconds + 0.25 * np.sin(seconds)

    sheet = amt_jax.notate(retimed(minuet, clock), time="3/4")
    assert not sheet.steady and len(sequencer(sheet).get_tempo_changes()[1]) > 20
    np.testing.assert_allclose(sheet.downbeats, clock(1 + 60 / 108 * np.arange(1, 48, 3)), atol=0.05)
    assert sheet.changed(steady=True).steady and not amt_jax.notate(minuet, steady=False).steady


@pytest.mark.parametrize(("quarters", "time"), [(2, "2/4"), (3, "3/4"), (5, "5/4"), (3.5, "7/8")])
def test_an_odd_bar_gets_its_own_signature(quarters, time, written):
    lengths = [*[4] * 7, quarters, *[4] * 8]
    sheet = amt_jax.notate(loosely(groove(lengths)))
    check_bars(sheet)
    assert signatures(sheet) == {1: "4/4", 8: time, 9: "4/4"} and written(sheet, "per-minute") == ["100"]
    np.testing.assert_allclose(sheet.downbeats, 1 + BEAT * np.cumsum([0, *lengths[:-1]]), atol=0.02)
    assert list(signatures(sheet.changed(time="4/4")).values()) == ["4/4"]


@pytest.mark.parametrize("wait", [0.4, 0.75, 1.0])
def test_a_hesitation_is_a_fermata(minuet, written, wait):
    barline = 1 + 25 * 60 / 108 - 0.035
    sheet = amt_jax.notate(retimed(minuet, lambda x: x + wait * (x > barline)))
    assert signatures(sheet) == {0: "3/4"} and len(sheet.downbeats) == 16
    assert len(written(sheet, "fermata")) == len(written(sheet, "measure[@number='8']//fermata")) == 2
    assert written(sheet, "note/duration") == written(amt_jax.notate(minuet), "note/duration")


def test_a_hesitation_in_free_playing_is_no_empty_bar(minuet):
    barline = 1 + 25 * 60 / 108 - 0.035
    assert len(amt_jax.notate(retimed(minuet, lambda x: x + (x > barline)), steady=False).downbeats) == 16


def test_a_closing_ritardando_leaves_the_last_bars_as_they_are(minuet, written):
    sheet = amt_jax.notate(retimed(minuet, lambda x: x + 0.05 * np.maximum(x - 23, 0) ** 2))
    assert sheet.steady and written(sheet, "per-minute") == ["108"]
    assert written(sheet, "note/duration") == written(amt_jax.notate(minuet), "note/duration")


@pytest.mark.parametrize(("time", "quarters"), [("5/4", 5), ("7/4", 7), ("7/8", 3.5), ("5/8", 2.5)])
def test_any_metre_finds_its_barlines(time, quarters):
    notes = loosely(groove([quarters] * 12))
    sheet = amt_jax.notate(notes[notes.onset > 1 + 0.9 * BEAT], time=time)
    assert sheet.steady and set(signatures(sheet).values()) == {time}
    np.testing.assert_allclose(sheet.downbeats, 1 + BEAT * quarters * np.arange(1, 12), atol=0.02)


@pytest.mark.parametrize("steady", [None, True, False])
@pytest.mark.parametrize("bpm", [50, 200])
def test_a_given_tempo_is_the_one_that_is_written(bpm, steady, written):
    sheet = amt_jax.notate(loosely(band()), time="4/4", bpm=bpm, steady=steady)
    assert (sheet.bpm, written(sheet, "per-minute"), len(sheet.downbeats)) == (bpm, [str(bpm)], 8 * bpm / 100)


def test_a_steady_tempo_that_is_given_is_the_sequencers():
    sheet = amt_jax.notate(loosely(band()), bpm=101, steady=True)
    assert len(sheet.downbeats) == 8 and sequencer(sheet).get_tempo_changes()[1][-1] == pytest.approx(101)


def test_a_pickup_rules_out_metres_that_have_no_room_for_it(minuet):
    sheet = amt_jax.notate(minuet, pickup=3)
    assert (sheet.time, sheet.pickup) == ("4/4", 3)


def test_drums_tell_the_bars_of_a_part_that_does_not():
    drone = line([(x / 2, 0.5, 57) for x in range(3, 96)])
    kit = groove([4] * 12)
    notes = Notes.join({Part("", 27): drone, Part("", 0, True): kit[kit.drums & (kit.onset > 0.8)]})
    np.testing.assert_allclose(
        amt_jax.notate(loosely(notes)).downbeats, 1 + 4 * BEAT * np.arange(1, 12), atol=0.02
    )


def tune(ratio):
    """Eight bars of eighths over a walking bass. The fourth has a triplet."""
    rows = []
    for beat in range(32):
        root = ROOTS[beat // 4 % 4]
        edges = [0, 1 / 3, 2 / 3, 1] if beat == 13 else [0, 1] if beat % 4 == 3 else [0, ratio, 1]
        rows += [
            (beat + at, length, root + 36 + (0, 7, 12)[(beat + i) % 3])
            for i, (at, length) in enumerate(zip(edges, np.diff(edges), strict=False))
        ]
        rows += [(beat, 1, root + 12 + (0, 7, 12, 7)[beat % 4])]
    return loosely(line(rows), lambda seconds: 0.8 * seconds)


@pytest.mark.parametrize("ratio", [0.61, 2 / 3])
def test_swing_is_written_in_plain_eighths_and_marked(ratio, written):
    sheet, straight = amt_jax.notate(tune(ratio)), amt_jax.notate(tune(0.5))
    assert (sheet.swing, straight.swing, sheet.time, round(sheet.bpm)) == (True, False, "4/4", 125)
    assert written(sheet, "words") == ["Swing"] and not written(straight, "words")
    assert written(sheet, "note/duration") == written(straight, "note/duration")
    assert written(sheet, "actual-notes") == ["3"] * 3


def test_a_blues_is_in_the_key_of_its_tonic():
    roots = 43 + np.array([0, 5, 0, 0, 5, 5, 0, 0, 7, 5, 0, 0]).repeat(4)
    rows = [(beat, 1, root + (0, 4, 7, 10)[beat % 4]) for beat, root in enumerate(roots)] + [(48, 4, 43)]
    rows += [(beat + 2 / 3, 1 / 3, root + (24, 22, 19, 16)[beat % 4]) for beat, root in enumerate(roots)]
    assert amt_jax.notate(loosely(line(rows)), swing=True).key == "G"


def test_swing_can_be_asked_for_and_refused(cli, tmp_path, written):
    assert len(written(amt_jax.notate(tune(2 / 3), time="4/4", swing=False), "actual-notes")) > 40
    tune(0.5).save(path := tmp_path / "a.csv")
    assert "--free --swing" in cli("notate", path, "-o", tmp_path, "--swing", "--free").err
    assert cli("notate", path, "--swing", "--time", "6/8").refused(2, "a beat of a quarter")
    assert cli("notate", path, "--swing", "--straight").status == 2


@pytest.mark.parametrize(
    ("name", "bars", "times", "swing"),
    [
        ("riff", 8, {1: "4/4"}, False),
        ("blues", 12, {1: "4/4"}, True),
        ("halfbar", 14, {1: "4/4", 5: "2/4", 6: "4/4"}, False),
        ("minuet-hesitant", 16, {0: "3/4"}, False),
    ],
)
def test_pieces_that_were_bent_into_rubato(shared, name, bars, times, swing):
    sheet = amt_jax.notate(shared / f"data/faults/scores/{name}.played.mid")
    assert (sheet.steady, len(sheet.downbeats), signatures(sheet), sheet.swing) == (True, bars, times, swing)
