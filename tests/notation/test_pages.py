"""Marks of expression, and pages for printing."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scores import band, line

import amt_jax
from amt_jax import Notes

FACTS = {"time": "4/4", "bpm": 100, "pickup": 0}
SCALES = [(beat, 1, 72 + (0, 2, 4, 5)[beat % 4]) for beat in range(24)]


def bars_with(sheet, path):
    bars = ElementTree.fromstring(sheet.musicxml).iter("measure")
    return [int(bar.get("number")) for bar in bars for _ in bar.iterfind(f".//{path}")]


def pedalled(rows, is_short):
    """With the pedal down through each bar. The keys of `is_short` notes rise at once."""
    keys = line(rows)
    presses = 2.4 * np.arange(6)[:, None] + [0.1, 2.3]
    release = np.where(is_short(keys.pitch), keys.onset + 0.3, keys.offset)
    offset = np.maximum(keys.offset, presses[((keys.onset + 0.01) // 2.4).astype(int), 1])
    notes = Notes(keys.onset, offset, keys.pitch, keys.velocity, release=release, pedal=presses)
    return amt_jax.notate(notes, **FACTS)


def test_every_pedalling_is_drawn():
    sheet = pedalled(SCALES + [(x, 1, (36, 43, 48, 52)[x % 4]) for x in range(24)], lambda pitch: pitch < 60)
    assert (
        bars_with(sheet, "pedal[@type='start']") == bars_with(sheet, "pedal[@type='stop']") == [*range(1, 7)]
    )
    drawn = ElementTree.fromstring(sheet.encoded(".svg")).iterfind(".//*[@class='pedal']")
    assert sum(len(line) > 0 for line in drawn) == 6


def test_a_pedal_that_only_holds_the_bass_leaves_it_its_length(written):
    chords = [(x, 1, pitch) for x in range(24) for pitch in (64, 67, 72)]
    sheet = pedalled(chords + [(x, 4, 36) for x in range(0, 24, 4)], lambda pitch: pitch < 60)
    assert written(sheet, "note[staff='2']/type") == ["whole"] * 6 and not written(sheet, "pedal")


def test_short_notes_on_the_beat_are_staccato():
    held = np.where(np.arange(24) // 4 == 2, 0.3, 0.92)
    assert bars_with(amt_jax.notate(line(SCALES, held=held), **FACTS), "staccato") == [3] * 4


@pytest.mark.parametrize(
    ("velocity", "kind", "bars"),
    [
        (np.interp(range(24), [8, 16], [45, 100]), "crescendo", [3, 4]),
        (np.interp(range(24), [4, 16], [100, 45]), "diminuendo", [2, 4]),
        (np.repeat([45, 100], [10, 14]), "stop", []),
        (np.resize([100, 45, 75, 50], 24), "stop", []),
    ],
)
def test_a_steady_swell_gets_a_hairpin_and_a_step_gets_none(velocity, kind, bars):
    sheet = amt_jax.notate(line(SCALES, velocity.round()), **FACTS)
    assert bars_with(sheet, "wedge") == bars and bars_with(sheet, f"wedge[@type='{kind}']") == bars[:1]


def test_a_picture_needs_no_music_font():
    sheet = amt_jax.notate(band(), time="6/8", lead_sheet=True, transpose=1, title="Air", composer="A & B")
    picture = sheet.encoded(".svg").decode()
    assert "Leipzig" not in picture and not re.search("[\ue000-\uf8ff]", picture)
    root = ElementTree.fromstring(picture)
    assert all(text in "".join(root.itertext()) for text in ("Air", "A & B", "B\u266d"))
    assert len(root.find(".//*[@class='tempo']").findall(".//{*}path")) == 2  # a quarter and its dot


@pytest.mark.every_version
@pytest.mark.parametrize(("paper", "points"), [("a4", (595.3, 841.9)), ("letter", (612, 792))])
def test_a_pdf_has_pages_of_its_paper(paper, points):
    pdf = amt_jax.notate(band(), tab=True, paper=paper, time="2/4", bpm=200).encoded(".pdf")
    sizes = np.array(re.findall(rb"/MediaBox ?\[0 0 ([\d.]+) ([\d.]+)\]", pdf)).astype(float)
    assert len(sizes) > 1 and np.allclose(sizes, points, atol=0.1)
