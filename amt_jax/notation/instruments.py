"""How each General MIDI instrument is written: its clefs, its transposition and its place in a score."""

from collections.abc import Collection
from typing import NamedTuple

from amt_jax.notes.parts import Part


class Clef(NamedTuple):
    sign: str
    line: int
    middle: int  # the pitch that is read on the middle line
    figure: int = 0  # octaves, by an 8 above or below the clef
    octave: int = 0  # 1 under an 8va sign, and -1 over an 8vb


TREBLE, BASS, ALTO = Clef("G", 2, 71), Clef("F", 4, 50), Clef("C", 3, 60)
HIGH_TREBLE, LOW_TREBLE, LOW_BASS = Clef("G", 2, 83, 1), Clef("G", 2, 59, -1), Clef("F", 4, 38, -1)
PERCUSSION, TAB = Clef("percussion", 3, 71), Clef("TAB", 5, 0)


class Instrument(NamedTuple):
    short: str  # its name on the later systems
    programs: Collection[int]
    clefs: tuple[Clef, ...] = (TREBLE, BASS)  # of a single staff, which takes the one that suits its notes
    transposition: int = 0  # semitones by which it is written above its sound
    grand: bool = False  # whether it may have two staves
    strings: tuple[int, ...] = ()  # the open ones, from the lowest, if it has a tablature


VOICE = Instrument("Voice", (52, 53, 54, 85), (TREBLE, LOW_TREBLE, BASS), grand=True)
GUITAR = Instrument("Gtr.", range(24, 32), (LOW_TREBLE,), strings=(40, 45, 50, 55, 59, 64))
PIANO = Instrument("Pno.", range(6), grand=True)
BASS_GUITAR = Instrument("Bass", range(32, 40), (LOW_BASS,), strings=(28, 33, 38, 43))
DRUMS = Instrument("Dr.", (), (PERCUSSION,))
_OTHER = Instrument("Syn.", (), grand=True)
SCORE_ORDER = (
    VOICE,
    Instrument("Picc.", (72,), (HIGH_TREBLE,)),
    Instrument("Fl.", (73,), (TREBLE,)),
    Instrument("Fl.", range(74, 80), (TREBLE, HIGH_TREBLE)),
    Instrument("Ob.", (68, 109, 111), (TREBLE,)),
    Instrument("E. Hn.", (69,), (TREBLE,), 7),
    Instrument("Cl.", (71,), (TREBLE,), 2),
    Instrument("S. Sax", (64,), (TREBLE,), 2),
    Instrument("A. Sax", (65,), (TREBLE,), 9),
    Instrument("T. Sax", (66,), (TREBLE,), 14),
    Instrument("B. Sax", (67,), (TREBLE,), 21),
    Instrument("Bsn.", (70,), (BASS,)),
    Instrument("Harm.", (22,), (TREBLE,)),
    Instrument("Hn.", (60,), transposition=7),
    Instrument("Tpt.", (56, 59), (TREBLE,), 2),
    Instrument("Tbn.", (57,), (BASS,)),
    Instrument("Tba.", (58,), (BASS,)),
    Instrument("Brass", (61, 62, 63), grand=True),
    Instrument("Timp.", (47,), (BASS,)),
    Instrument("Perc.", (*range(8, 16), 108, *range(112, 120)), (TREBLE, HIGH_TREBLE, BASS), grand=True),
    Instrument("Vln.", (40, 110), (TREBLE,)),
    Instrument("Vla.", (41,), (ALTO,)),
    Instrument("Vc.", (42,), (BASS, TREBLE)),
    Instrument("Cb.", (43,), (LOW_BASS,)),
    Instrument("Str.", (44, 45, *range(48, 52)), grand=True),
    Instrument("Pluck.", range(104, 108), (TREBLE, LOW_TREBLE)),
    GUITAR,
    Instrument("Hp.", (46,), grand=True),
    PIANO,
    Instrument("Hpd.", (6, 7), grand=True),
    Instrument("Org.", range(16, 21), grand=True),
    Instrument("Acc.", (21, 23), grand=True),
    _OTHER,
    BASS_GUITAR,
    DRUMS,
)


def instrument_of(part: Part) -> Instrument:
    if part.drums:
        return DRUMS
    return next((x for x in SCORE_ORDER if (part.program or 0) in x.programs), _OTHER)


def at_concert_pitch(instrument: Instrument) -> Instrument:
    if not instrument.transposition:
        return instrument
    return instrument._replace(clefs=(TREBLE, BASS), transposition=0)
