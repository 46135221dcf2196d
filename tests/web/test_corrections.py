"""The score's corrections do what they say, however the piece was played."""

import numpy as np
import pytest
from web import band

from amt_jax.notes.notes import changed, retimed
from amt_jax.notes.parts import Part
from amt_jax.web.pieces import piece_of
from amt_jax.web.sheets import Sheets

SONG = band.song(12)
PLAYED = {
    "steady": SONG,
    "rubato": retimed(SONG.split()[band.FLUTE], lambda t: 1.4 * t + 0.5 * np.sin(t / 1.5)),
    "with an odd bar": retimed(SONG[(SONG.onset < 12) | (SONG.onset >= 13)], lambda t: t - (t >= 13)),
}


@pytest.mark.parametrize("notes", PLAYED.values(), ids=PLAYED)
@pytest.mark.parametrize("given", [{}, {"time": "3/4", "bpm": 100}])
def test_the_beats_are_halved_and_doubled_and_none_moves(notes, given):
    half, whole, double = (
        Sheets().write(piece_of(notes), given | pace).sheet for pace in ({"pace": 0.5}, {}, {"pace": 2})
    )
    for slow, fast in ((half, whole), (whole, double)):
        assert np.abs(slow.beats[1:-1, None] - fast.beats).min(axis=1).max() < 0.01
        assert abs(len(fast.beats) - 2 * len(slow.beats)) <= 2 and slow.time == fast.time
        assert fast.bpm / slow.bpm == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("notes", PLAYED.values(), ids=PLAYED)
def test_a_bar_begins_where_it_is_told_to_and_stays_there_through_an_edit(notes):
    sheets, piece = Sheets(), piece_of(notes)
    for downbeat in notes.split()[band.FLUTE].onset[[5, 23, 25, 34]]:
        for edited in (piece, piece | {"notes": piece["notes"][:-1]}):
            sheet = sheets.write(edited, {"downbeat": downbeat}).sheet
            assert np.abs(sheet.barlines - downbeat).min() < 0.1


def test_a_part_is_left_out_though_another_has_its_familys_name():
    notes = changed(SONG, parts=[Part("Violin", 40), Part("Strings", 48), *SONG.parts[2:]])
    assert Sheets().write(piece_of(notes), {"leftOut": [0, 3]}).sheet.parts == ["Strings", "Bass"]
