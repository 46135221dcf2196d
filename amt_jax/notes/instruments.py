"""The instruments that `band` tells apart. Their order is that of its outputs."""

from typing import NamedTuple

from amt_jax.notes.general_midi import FAMILIES
from amt_jax.notes.parts import Part


class Instrument(NamedTuple):
    part: Part  # what its track is called, and plays on
    programs: tuple[int, ...]  # all that count as it
    compass: tuple[int, int]  # the lowest and the highest pitch of those

    @property
    def family(self) -> str:
        return next(name for name, programs in FAMILIES.items() if self.part.program in programs)


def _instrument(name: str, *programs: int, compass: tuple[int, int] = (0, 127)) -> Instrument:
    return Instrument(Part(name, programs[0]), programs, compass)


INSTRUMENTS = (
    _instrument("Piano", 0, 1, 2, 3),
    _instrument("Electric Piano", 4, 5, 7),
    _instrument("Harpsichord", 6),
    _instrument("Vibraphone", 11, 8, 9, 10, 14, 15),
    _instrument("Marimba", 12, 13),
    _instrument("Organ", 16, 17, 18, 19, 20),
    _instrument("Accordion", 21, 23),
    _instrument("Harmonica", 22, compass=(48, 98)),
    _instrument("Acoustic Guitar", 25, 24, 104, 105, 106, 107),
    _instrument("Electric Guitar", 27, 26, 28),
    _instrument("Overdriven Guitar", 29, 30, 31),
    _instrument("Harp", 46),
    _instrument("Bass", 33, 32, 34, 35, 36, 37),
    _instrument("Synth Bass", 38, 39),
    _instrument("Violin", 40, 41, 110, compass=(48, 105)),
    _instrument("Cello", 42, 43, compass=(28, 81)),
    _instrument("Strings", 48, 44, 45, 49, 50, 51),
    _instrument("Voice", 53, 52, 54, 85, compass=(40, 88)),
    _instrument("Trumpet", 56, 59, compass=(52, 89)),
    _instrument("Trombone", 57, compass=(34, 74)),
    _instrument("Tuba", 58, compass=(22, 65)),
    _instrument("Horn", 60, compass=(35, 77)),
    _instrument("Brass", 61, 62, 63),
    _instrument("Alto Saxophone", 65, 64, compass=(49, 88)),
    _instrument("Tenor Saxophone", 66, 67, compass=(36, 76)),
    _instrument("Oboe", 68, 69, 109, 111, compass=(52, 93)),
    _instrument("Bassoon", 70, compass=(34, 75)),
    _instrument("Clarinet", 71, compass=(50, 94)),
    _instrument("Flute", 73, 72, *range(74, 80), compass=(59, 108)),
    _instrument("Synth Lead", 80, 81, 82, 83, 84, 86, 87),
    _instrument("Synth Pad", 89, 88, *range(90, 104)),
)
FAMILY_OF = tuple(list(FAMILIES).index(instrument.family) for instrument in INSTRUMENTS)
DRUMS = Part("Drums", drums=True)
# For each of `DRUM_CLASSES`, the key that is written; then the keys of its variant, the written one first.
DRUM_KEYS = (
    (36, ()),
    (38, (37,)),  # the side stick
    (42, (46,)),  # the open hi-hat
    (43, (48, 47, 50)),  # the higher toms
    (49, (51, 53, 59)),  # the ride
)
