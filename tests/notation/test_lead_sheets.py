from xml.etree import ElementTree

import pytest
from scores import band, check_bars, line

import amt_jax
from amt_jax import Notes
from amt_jax.notes.parts import Part

FACTS = {"time": "4/4", "bpm": 100, "pickup": 0, "lead_sheet": True}


def symbols(sheet):
    def name(harmony, role):
        sign = {"1": "#", "-1": "b", "": ""}[harmony.findtext(f"*/{role}-alter", "")]
        return harmony.findtext(f"*/{role}-step", "") + sign

    return " ".join(
        f"{name(x, 'root')}{x.find('kind').get('text')}/{name(x, 'bass')}".rstrip("/")
        for x in ElementTree.fromstring(sheet.musicxml).iter("harmony")
    )


def test_the_melody_is_alone_under_the_bands_chords_in_its_own_key(written):
    sheet = amt_jax.notate(band(), **FACTS)
    check_bars(sheet, is_whole=False)
    assert sheet.parts == ["Alto Sax"] and len(written(sheet, "pitch")) == 32
    assert symbols(sheet) == "A F#m D E A F#m D E"
    assert symbols(sheet.changed(concert_pitch=True, transpose=3)) == "Eb Cm Ab Bb Eb Cm Ab Bb"
    assert symbols(sheet.changed(parts="bass")) == "C Am F G C Am F G"
    with pytest.raises(amt_jax.InputError, match="drums have no melody"):
        sheet.changed(parts="drums")


def test_sevenths_suspensions_and_inversions():
    chords = {
        "Cmaj7": (36, 55, 59, 64),
        "Dm7": (38, 57, 60, 65),
        "C/E": (40, 55, 60, 67),
        "Gsus4": (43, 55, 60, 62),
        "G7": (43, 53, 59, 62),
        "Bm7b5": (35, 57, 62, 65),
        "Bb": (34, 53, 58, 62),
        "F#dim": (42, 54, 57, 60),
        "C": (36, 55, 60, 64),
    }
    rows = [(4 * bar + x, 2, pitch) for bar, c in enumerate(chords.values()) for x in (0, 2) for pitch in c]
    tune = [(4 * bar + x, 1, c[3] + 12) for bar, c in enumerate(chords.values()) for x in range(4)]
    notes = Notes.join({Part(""): line(rows), Part("", 53): line(tune)})
    assert symbols(amt_jax.notate(notes, key="C", **FACTS)) == " ".join(chords)


def test_a_piano_alone_gives_its_top_line(minuet, written):
    sheet = amt_jax.notate(minuet, lead_sheet=True)
    check_bars(sheet, is_whole=False)
    heads = [int(x.get("id")[4:]) for x in ElementTree.fromstring(sheet.musicxml).iterfind(".//note[@id]")]
    assert sheet.staves == 1 and sheet.notes[heads] == minuet[minuet.velocity == 74]
    assert symbols(sheet).startswith("G")
