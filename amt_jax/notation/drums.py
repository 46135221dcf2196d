"""A drum kit on one staff: what the hands play has its stems up, and what the feet play has them down."""

import bisect
import itertools
from typing import NamedTuple

from amt_jax.notation.keys import Name
from amt_jax.notation.timeline import Timeline
from amt_jax.notation.voices import Chord, Struck, without_graces


class Drum(NamedTuple):
    place: str  # where a treble clef would have this note
    head: str = "normal"

    @property
    def name(self) -> Name:
        return Name(self.place[0], 0, int(self.place[1]))


_KIT = {  # by General MIDI's keys, and Roland's 22 and 26
    (35, 36): Drum("F4"),
    (38, 40): Drum("C5"),
    (37, 39): Drum("C5", "x"),
    (41,): Drum("G4"),
    (43,): Drum("A4"),
    (45,): Drum("B4"),
    (47,): Drum("D5"),
    (48,): Drum("E5"),
    (50,): Drum("F5"),
    (22, 42): Drum("G5", "x"),
    (26, 46): Drum("G5", "circle-x"),
    (44,): Drum("D4", "x"),
    (51, 59): Drum("F5", "x"),
    (53,): Drum("F5", "diamond"),
    (49,): Drum("A5", "x"),
    (52, 55, 57): Drum("B5", "x"),
    (56,): Drum("E5", "diamond"),
    (54, 69, 70, 82): Drum("B4", "x"),
    (60, 62, 63, 65, 67, 76): Drum("D5", "diamond"),
    (61, 64, 66, 68, 77): Drum("A4", "diamond"),
}
_DRUMS = {key: drum for keys, drum in _KIT.items() for key in keys}
_FEET = (35, 36, 44)


def drum_of(key: int) -> Drum:
    return _DRUMS.get(key, Drum("E5", "x"))


def drum_name(key: int) -> str:
    from pretty_midi import note_number_to_drum_name  # which is slow to import

    return note_number_to_drum_name(key) or f"Drum {key}"


def hands_and_feet(hits: list[Struck], timeline: Timeline) -> list[list[Chord]]:
    """A hit has no length, so it is written up to its voice's next, or to the end of its beat."""
    beats, voices = timeline.beat_ticks.tolist(), []
    for is_foot in (False, True):
        own, chords = (hit for hit in hits if (hit.pitch in _FEET) == is_foot), []
        for start, group in itertools.groupby(own, lambda hit: hit.start):
            end = beats[min(bisect.bisect_right(beats, start), len(beats) - 1)]
            chords.append(Chord(start, end, *without_graces(list(group))))
        for chord, following in itertools.pairwise(chords):
            chord.end = min(chord.end, following.start)
        voices.append(chords)
    return voices
