"""A piece for a band, and what holds for every score."""

import collections
from fractions import Fraction
from xml.etree import ElementTree

import numpy as np

from amt_jax.notation.timeline import QUARTER
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import Part

TYPES = {
    name: Fraction(4, 2**i)
    for i, name in enumerate(["whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th"])
}


def check_bars(sheet, is_whole=True):
    """Every voice fills its bar, each value is what its duration says, and each note is there once."""
    root, full, ids = ElementTree.fromstring(sheet.musicxml), None, []
    for bar in root.iter("measure"):
        if time := bar.findtext("attributes/time/beats"):
            full = 4 * QUARTER * int(time) // int(bar.findtext("attributes/time/beat-type"))
        filled = collections.Counter()
        for note in bar.iter("note"):
            ids += [note.get("id")] * (note.find("rest") is None)
            if note.find("grace") is None and note.find("chord") is None:
                filled[note.findtext("voice")] += (ticks := int(note.findtext("duration")))
                ratio = Fraction(
                    *(int(note.findtext(f"time-modification/{x}-notes", 1)) for x in ("normal", "actual"))
                )
                dot = Fraction(3, 2) if note.find("dot") is not None else 1
                assert (
                    note.find("rest[@measure]") is not None
                    or TYPES[note.findtext("type")] * dot * ratio * QUARTER == ticks
                )
        assert len(set(filled.values())) == 1
        assert max(filled.values()) < full if bar.get("implicit") else max(filled.values()) == full
    assert len(ids) == len(set(ids))
    heads = {name for name in ids if "-" not in name and name.startswith("note")}
    assert not is_whole or heads == {f"note{i}" for i in range(len(sheet.notes))}


def line(rows, velocity=80, held=0.92):
    """From rows of a first beat, a length in beats and a pitch, at 100 a minute."""
    start, length, pitch = np.transpose(rows)
    return Notes(0.6 * start, 0.6 * (start + held * length), pitch, np.resize(velocity, len(pitch)))


def band():
    """Eight bars of 4/4 in C, over C, Am, F and G twice. The parts are in no score's order."""
    chords = 2 * [(36, 55, 60, 64), (33, 57, 60, 64), (29, 57, 60, 65), (31, 55, 59, 62)]
    bars = list(zip(range(0, 32, 4), chords, strict=True))
    tune = [(at + beat, 1, chord[1 + beat % 3] + 12) for at, chord in bars for beat in range(4)]
    kit = [(x / 2, 0.1, 42) for x in range(64)] + [(x, 0.1, (36, 38)[x % 2]) for x in range(32)]
    return Notes.join(
        {
            Part("", 0, True): line(kit),
            Part("", 33): line([(at + x, 2, chord[0]) for at, chord in bars for x in (0, 2)]),
            Part("Rhythm & co", 27): line([(at, 4, pitch) for at, chord in bars for pitch in chord[1:]]),
            Part("", 65): line(tune),
        }
    )
