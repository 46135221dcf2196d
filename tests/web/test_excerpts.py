"""A stretch of bars is drawn as it is within the whole score."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from web import band

from amt_jax import Notes
from amt_jax.web.pieces import piece_of
from amt_jax.web.sheets import Sheets


def wandering():
    """Both hands go up for twenty bars in the middle, to other clefs, an octave sign and another key."""
    beat = np.arange(4 * 70)
    moved = 30 * ((beat >= 4 * 22) & (beat < 4 * 42))
    pitch = np.concatenate([np.resize(x, len(beat)) + moved for x in ([72, 76, 79, 77], [48, 43, 45, 47])])
    return Notes(np.tile(beat / 2, 2), np.tile(beat / 2 + 0.48, 2), pitch, np.full(len(pitch), 80))


def places(pages):
    """By id, how far each note's head is below the top of its staff."""
    found = {}
    for staff in (x for page in pages for x in ElementTree.fromstring(page).iterfind(".//*[@class='staff']")):
        top = float(staff.find("{*}path").get("d").split()[1])
        for note in staff.iterfind(".//*[@class='note']"):
            if (head := note.find("*[@class='notehead']/{*}use")) is not None:
                found[note.get("id")] = float(re.findall(r"[-\d.]+", head.get("transform"))[1]) - top
    return found


@pytest.mark.parametrize(("notes", "sign"), [(wandering(), "octave-shift"), (band.song(40), "<tie ")])
def test_every_note_is_where_the_whole_score_has_it(notes, sign):
    choices = {"time": "4/4", "bpm": 120, "steady": True, "downbeat": 1.5}
    written = Sheets().write(piece_of(notes), choices)
    assert sign in written.sheet.musicxml
    stretches = -(-(len(written.sheet.barlines) - 1) // written.stretch)
    assert stretches >= 3
    pages = [page for stretch in range(stretches) for page in written.pages(stretch, 210)]
    assert places(pages) == places(written.sheet.pages()) and len(places(pages)) >= len(notes)
