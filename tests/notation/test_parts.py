"""Each part has its staff, and is written for its instrument."""

import io
from xml.etree import ElementTree

import mido
import numpy as np
import pytest
from scores import band, check_bars, line
from toys import require_module

import amt_jax
from amt_jax import Notes
from amt_jax.notes.editing import played_on
from amt_jax.notes.parts import Part

STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}


@pytest.fixture(scope="module")
def sheet():
    return amt_jax.notate(band(), time="4/4", bpm=100, pickup=0)


def pitch_of(element, prefix=""):
    step, alter, octave = (element.findtext(f".//{prefix}{x}", "0") for x in ("step", "alter", "octave"))
    return STEPS[step] + int(alter) + 12 * int(octave) + 12


def test_parts_are_in_score_order_with_their_clefs_and_keys(sheet, written):
    check_bars(sheet)
    assert sheet.parts == written(sheet, "part-name") == ["Alto Sax", "Rhythm & co", "Electric Bass", "Drums"]
    assert written(sheet, "clef/*") == ["G", "2", "G", "2", "-1", "F", "4", "-1", "percussion"]
    assert written(sheet, "fifths") == ["3", "0", "0", "0"] and written(sheet, "transpose/*") == ["-5", "-9"]
    assert len(written(sheet, "measure")) == 4 * 8 and len(written(sheet, "metronome")) == 1
    concert = sheet.changed(concert_pitch=True)
    assert written(concert, "fifths") == ["0"] * 4 and not written(concert, "transpose")


@pytest.mark.parametrize("program", [41, 43, 56, 60, 64, 65, 66, 67, 69, 71, 72])
@pytest.mark.parametrize("semitones", [0, -5])
def test_a_transposing_part_sounds_as_played(program, semitones):
    tune = band()[band().program == 65]
    sheet = amt_jax.notate(played_on(tune, program), transpose=semitones)
    score = require_module("music21").converter.parseData(sheet.musicxml, format="musicxml")
    assert [x.midi for x in score.toSoundingPitch().stripTies().pitches] == list(tune.pitch + semitones)
    assert "<accidental>" not in sheet.musicxml


def test_drums_have_hands_up_and_feet_down_also_alone(sheet, written):
    alone = amt_jax.notate(band()[band().drums], time="4/4", bpm=100, pickup=0)
    check_bars(alone)
    for each in (sheet, alone):
        assert written(each, "note[stem='down']/unpitched/display-step") == ["F"] * 16
        assert written(each, "note[unpitched][stem='up']/type") == ["eighth"] * 80
        assert written(each, "notehead") == ["x"] * 64


def test_an_extracted_part_has_the_bars_of_the_score(written):
    notes = band()
    notes = notes[(notes.program != 65) | ((notes.onset > 4.7) & (notes.onset < 9.5))]
    whole = amt_jax.notate(notes, time="4/4", bpm=100, pickup=0)
    part = whole.changed(parts="alto sax")
    assert part.parts == ["Alto Sax"] and list(part.barlines) == list(whole.barlines)
    assert len(written(part, "rest[@measure]")) == 6
    assert whole.changed(parts=["drums", "bass"]).parts == ["Electric Bass", "Drums"]
    with pytest.raises(amt_jax.InputError, match="'tuba'; choose from Alto Sax, Rhythm"):
        whole.changed(parts="tuba")


def test_transposing_moves_all_but_the_drums_in_midi_too(sheet, written):
    moved = sheet.changed(transpose=2, key="C", parts="bass,drums")
    assert written(moved, "fifths") == ["2", "0"] and moved.key == "C"
    file = mido.MidiFile(file=io.BytesIO(moved.encoded(".mid")))
    assert {x.note for x in file if x.type == "note_on" and x.channel != 9} == {38, 35, 31, 33}
    assert {x.note for x in file if x.type == "note_on" and x.channel == 9} == {36, 38, 42}
    assert [x.key for x in file if x.type == "key_signature"] == ["D"]
    with pytest.raises(amt_jax.InputError, match="outside C0"):
        sheet.changed(transpose=-24)


@pytest.mark.parametrize(
    ("names", "parts"),
    [
        (("", ""), ["Piano"]),
        (("Piano RH", "Piano (left hand)"), ["Piano"]),
        (("Primo", "Secondo"), ["Primo", "Secondo"]),
    ],
)
def test_two_hands_on_two_tracks_are_one_piano(minuet, written, names, parts):
    is_lower = minuet.pitch < 65
    hands = [Part(name) for name in names]
    notes = Notes(minuet.onset, minuet.offset, minuet.pitch, minuet.velocity, part=is_lower, parts=hands)
    sheet = amt_jax.notate(notes)
    check_bars(sheet)
    assert sheet.parts == parts
    assert len(written(sheet, "note[pitch][staff='2']")) == (is_lower.sum() if len(parts) == 1 else 0)


def test_a_key_that_two_parts_strike_is_written_for_both():
    tune = line([(x, 1, 60 + x) for x in range(8)])
    sheet = amt_jax.notate(Notes.join({Part("", 52): tune, Part("", 53): tune}))
    assert len(sheet.notes) == 16 and sheet.parts == ["Voice", "Voice 2"]


def test_a_line_whose_notes_overlap_a_little_is_one_voice(written):
    rows = [(bar + at, length, 72 + at * 2) for bar in range(0, 16, 4) for at, length in enumerate([1] * 4)]
    tune = line(rows, held=1.33)
    sheet = amt_jax.notate(played_on(tune, "flute"), time="4/4", bpm=100, pickup=0)
    assert set(written(sheet, "voice")) == {"1"} and written(sheet, "note/type")[:15] == ["quarter"] * 15


@pytest.mark.parametrize("texts", [["Mor-", "ning", "<&>", "für"], ["Mor", "ning ", "<&> ", "für\r"]])
def test_lyrics_go_under_the_part_that_sings_them(tmp_path, written, texts):
    def track(name, channel, pitches, ticks):
        messages = [mido.MetaMessage("track_name", name=name)]
        for pitch in pitches:
            messages += [mido.Message(f"note_{x}", channel=channel, note=pitch) for x in ("on", "off")]
            messages[-1].time = ticks
        return messages

    words = [mido.MetaMessage("lyrics", text=text, time=480 * bool(i)) for i, text in enumerate(texts)]
    tracks = [words, track("Backing", 0, [48, 55] * 4, 240), track("Tune", 1, [60, 62, 64, 65], 480)]
    mido.MidiFile(tracks=tracks).save(tmp_path / "a.mid")
    sheet = amt_jax.notate(tmp_path / "a.mid")
    assert written(sheet, "part[@id='P2']//lyric/text") == ["Mor", "ning", "<&>", "für"]
    assert written(sheet, "syllabic") == ["begin", "end", "single", "single"]
    assert sheet.parts == ["Backing", "Tune"] and sheet.changed(lead_sheet=True).parts == ["Tune"]


def frets_of(sheet):
    """For each chord of each tablature, its strings and frets, of which each is checked to sound its note."""
    chords = []
    for part in ElementTree.fromstring(sheet.musicxml).iter("part"):
        strings = [pitch_of(x, "tuning-") for x in part.iter("staff-tuning")]
        for note in part.iterfind(".//fret/../../.."):
            string, fret = (int(note.findtext(f".//{x}")) for x in ("string", "fret"))
            assert 0 <= fret <= 24 and strings[-string] + fret == pitch_of(note)
            chords += [[]] * (note.find("chord") is None)
            chords[-1] = [*chords[-1], (string, fret)]
    return chords


def test_a_tablature_is_in_the_first_position_where_it_can_be(sheet):
    check_bars(tabbed := sheet.changed(tab=True))
    chords = frets_of(tabbed)
    assert chords[:2] == [[(3, 0), (2, 1), (1, 0)], [(3, 2), (2, 1), (1, 0)]]
    assert sum(map(len, chords)) == 24 + 16
    with pytest.raises(amt_jax.InputError, match="no part is a guitar"):
        sheet.changed(tab=True, parts="winds,drums")


@pytest.mark.parametrize(("lowest", "tuning"), [(40, []), (39, ["Eb Ab"]), (38, ["D A D"]), (35, ["B E A"])])
def test_any_notes_get_frets_that_a_hand_can_reach(lowest, tuning, written, caplog):
    rng = np.random.default_rng(lowest)
    rows = [(at, 1, x) for at in range(1, 30) for x in set(rng.integers(45, 80, rng.integers(1, 8)))]
    sheet = amt_jax.notate(line([(0, 1, lowest), *rows, (30, 1, 100)]), tab=True, time="4/4", bpm=100)
    check_bars(sheet)
    chords = frets_of(sheet)
    for chord in chords:
        stopped = [fret for _, fret in chord if fret] or [0]
        assert len(dict(chord)) == len(chord) and max(stopped) - min(stopped) <= 4
    assert chords[0] == [(len(written(sheet, "staff-tuning")), 0)] and "only the staff has" in caplog.text
    assert [x in said for x, said in zip(tuning, written(sheet, "words"), strict=True)] == [True] * len(
        tuning
    )


@pytest.mark.parametrize("seed", range(6))
def test_any_band_fills_its_bars(seed):
    rng, parts = np.random.default_rng(seed), {}
    for part in [Part("", 0, True), *(Part("", x) for x in rng.choice(128, 4).tolist()), Part("", 25)]:
        onset = rng.uniform(0, 6) + rng.exponential(0.3, count := rng.choice([1, 8, 40])).cumsum()
        parts[part] = Notes(onset, onset + rng.exponential(0.4, count), *rng.integers(20, 110, (2, count)))
    sheet = amt_jax.notate(Notes.join(parts), tab=True, time=[None, "6/8", "5/4"][seed % 3])
    check_bars(sheet)
    check_bars(sheet.changed(lead_sheet=True), is_whole=False)
    assert frets_of(sheet) and sheet.pages()


def test_the_shared_pieces(shared, written):
    folder = shared / "data/faults/scores"
    song = amt_jax.notate(folder / "voice-piano-tracks.mid")
    assert song.parts == ["Voice", "Piano"] and len(written(song, "part[@id='P1']//lyric")) == 14
    assert set(written(amt_jax.notate(folder / "legato.mid"), "voice")) == {"1"}
    assert written(amt_jax.notate(folder / "altosax.played.mid"), "fifths") == ["0"]
    assert len(written(amt_jax.notate(folder / "drums.played.mid"), "unpitched")) == 57
    assert len(written(amt_jax.notate(folder / "song.played.mid", lead_sheet=True), "pitch")) == 22
    assert amt_jax.notate(folder / "metre-tempo.mid").opening == ("4/4", pytest.approx(90, abs=0.1))
