"""Each kind of edit, in Chromium and in Firefox, found again in every file."""

import dataclasses

import numpy as np
import pytest
from web import band
from web.driving import part

import amt_jax
from amt_jax.notation.options import Options
from amt_jax.notation.reading import Reading
from amt_jax.notation.sheet import Sheet
from amt_jax.notes.parts import Part

pytestmark = pytest.mark.usefixtures("one_device")

SONG = band.song(8)


def index_of(notes, onset, pitch):
    (index,) = np.flatnonzero(np.isclose(notes.onset, onset) & (notes.pitch == pitch))
    return index


def edited(notes, at, key, **changes):
    """With new values for the note of that onset and pitch. With none, it is gone."""
    index = index_of(notes, at, key)
    if not changes:
        return notes[np.arange(len(notes)) != index]
    columns = {x: np.where(np.arange(len(notes)) == index, y, getattr(notes, x)) for x, y in changes.items()}
    return dataclasses.replace(notes, **columns)


def added(notes, **row):
    return dataclasses.replace(notes, **{x: np.append(getattr(notes, x), value) for x, value in row.items()})


def assert_midi_is(user, expected):
    saved = amt_jax.read_notes(user.save("mid")).split()
    assert set(saved) == set(expected.split())
    for name, notes in expected.split().items():
        assert saved[name].pitch.tolist() == notes.pitch.tolist()
        np.testing.assert_allclose(
            [saved[name].onset, saved[name].offset], [notes.onset, notes.offset], atol=0.012
        )


@pytest.fixture
def user(user, recordings):
    user.drop(recordings / "band.wav")
    user.shows(phase="done", notes=len(SONG))
    return user


def test_each_edit_on_the_sheet_sounds_and_is_in_every_file_and_can_be_undone(user):
    def select(onset, pitch):
        user.click(f"#note{index_of(amt_jax.notate(notes).notes, onset, pitch)} .notehead")
        user.shows(selected=part(f"at {onset:.2f} s"))
        user.until("document.querySelector('#paper .selected')")
        user.evaluate("spy.sounded = []")

    def check(expected):
        reading = Reading(expected)
        reading.has_set_length[:] = np.isclose(expected.offset - expected.onset, 0.25) & (expected.onset == 3)
        sheet = Sheet(reading, Options(title="band"))
        pdf = sheet.encoded(".pdf")
        assert pdf not in printed
        printed.append(pdf)
        user.until("spy.sounded.length")
        user.shows(engraved=True, notes=len(expected))
        assert_midi_is(user, expected)
        assert user.save("musicxml", "sheet").decode() == sheet.musicxml
        assert user.save("pdf", "sheet") == pdf
        return expected

    notes, printed = SONG, [amt_jax.notate(SONG, title="band").encoded(".pdf")]
    step = 15 / amt_jax.notate(SONG).bpm
    user.show_sheet()
    select(1.5, 76)
    user.press("Delete")
    notes = check(edited(notes, 1.5, 76))
    select(2, 79)
    user.press("ArrowUp", "ArrowUp")
    notes = check(edited(notes, 2, 79, pitch=81))
    user.press("Control+ArrowLeft", "Control+ArrowLeft")
    notes = check(edited(notes, 2, 81, onset=2 - 2 * step, offset=2.48 - 2 * step))
    select(3, 77)
    user.edit("shorter")
    notes = check(edited(notes, 3, 77, offset=3.25))
    user.edit("add")
    notes = check(added(notes, onset=3.25, offset=3.5, pitch=77, velocity=100, part=0))
    select(4, 84)
    user.set("#give", 1)
    notes = check(edited(notes, 4, 84, part=1))
    user.set("#parts input", "Tune <b>")
    user.set("#parts select", 65)
    notes = check(dataclasses.replace(notes, parts=[Part("Tune <b>", 65), *notes.parts[1:]]))

    user.edit(*["undo"] * 10)
    assert not user.call("isUsable", "[data-edit=undo]")
    assert user.save("pdf", "sheet") == printed[0]
    user.press(*["Control+Shift+z"] * 10)
    assert user.save("pdf", "sheet") == printed[-1]
    assert amt_jax.read_notes(user.save("csv")).pitch.tolist() == notes.pitch.tolist()
    assert len(amt_jax.read_notes(user.save("mid", "sheet"))) == len(notes)


def test_the_mouse_edits_in_the_roll(user):
    user.point([user.place(1.7, 76), user.place(1.7, 75), user.place(1.7, 74)])
    notes = edited(SONG, 1.5, 76, pitch=74)
    user.point([user.place(2.1, 79), user.place(2.3, 79)])
    notes = edited(notes, 2, 79, onset=2.2, offset=2.68)
    user.point([user.place(2.9, 43), user.place(3.5, 43)])
    notes = edited(notes, 2, 43, offset=3.55)
    user.point([user.place(1.52, 38, drums=True), user.place(1.52, 45, drums=True)])
    notes = edited(notes, 1.5, 38, pitch=45)
    assert_midi_is(user, notes)

    user.point([user.place(2.9, 66)])
    user.point([user.place(3.1, 71), user.place(3.4, 58)], shift=True)
    user.shows(selected="3 notes")
    user.point([user.place(3.2, 65)], shift=True)
    user.press("Delete")
    notes = edited(edited(notes, 3, 69), 3, 60)
    user.point([user.place(0.2, 74)], times=2)
    assert_midi_is(user, added(notes, onset=0.2, offset=0.68, pitch=74, velocity=100, part=0))


def test_a_finger_edits_in_the_roll(user):
    user.point([user.place(1.7, 76)], touch=True)
    user.shows(selected="E5 at 1.50 s")
    user.point([user.place(1.7, 76), user.place(1.7, 72), user.place(1.7, 70)], touch=True)
    user.shows(selected=part("4 at 1.50 s"))
    user.edit("several")
    user.point([user.place(2.2, 79)], touch=True)
    user.shows(selected="2 notes")
    user.edit("down")
    assert_midi_is(user, edited(edited(SONG, 1.5, 76, pitch=69), 2, 79, pitch=78))


def test_the_keyboard_alone_edits(user):
    user.press("Enter", "Enter", "Enter", "Enter", "Enter", "Enter", "Enter")  # up the first chord
    user.shows(selected="C5 at 1.00 s")
    user.press("ArrowRight", "Shift+ArrowRight", "Shift+ArrowDown", "Control+Shift+ArrowRight", "2")
    notes = edited(SONG, 1.5, 76, pitch=64, offset=2.03, part=1)
    assert_midi_is(user, edited(notes, 2, 79, pitch=67, offset=2.53, part=1))
    user.press("Control+a", "Delete")
    user.shows(notes=0)
    user.press("n")
    user.set("#give", "part")
    assert [x.name for x in amt_jax.read_notes(user.save("mid")).parts] == ["Part 5"]
    user.edit("clear")
    assert_midi_is(user, SONG)


def test_edits_outlast_a_threshold_a_model_and_a_tuning(user):
    user.point([user.place(1.7, 76)])
    user.press("ArrowUp")
    user.point([user.place(1.5, 60)])
    user.press("Delete")
    user.set("#parts select", 71)
    notes = edited(edited(SONG, 1.5, 76, pitch=77), 1, 60)
    notes = dataclasses.replace(notes, parts=[Part("", 71), *notes.parts[1:]])

    user.set("#onset_threshold", 0.6)
    user.shows(parts="Clarinet,Bass,Drums")
    assert_midi_is(user, notes[notes.velocity != band.QUIET])
    user.click("#usual")
    user.shows(notes=len(notes))
    user.set("#model", "general")
    user.shows(by="general", phase="done")
    saved = amt_jax.read_notes(user.save("mid"))
    assert sorted(saved.pitch) == sorted(notes.pitched.pitch)
    user.set("#model", "piano")
    user.shows(by="piano", phase="done")
    assert_midi_is(user, notes)
    user.set("#tuning", 415)
    user.shows(tuning="415", phase="done")
    assert_midi_is(user, dataclasses.replace(notes, pitch=notes.pitch + ~notes.drums))
    user.edit("undo", "undo", "undo")
    assert_midi_is(user, dataclasses.replace(SONG, pitch=SONG.pitch + ~SONG.drums))


def test_edits_follow_notes_that_the_model_gives_to_other_parts(page, recordings, monkeypatch):
    def hears(parts, *rows):
        onset, pitch, part = np.transpose(rows)
        notes = amt_jax.Notes(onset, onset + 0.5, pitch, np.full(len(rows), 80), part=part, parts=parts)
        monkeypatch.setattr(band.Scripted, "notes", lambda *_, **__: notes)

    hears([band.FLUTE, band.GUITAR], (1, 72, 0), (2, 60, 0), (2, 60, 1), (3, 64, 1))
    page.drop(recordings / "band.wav")
    page.shows(notes=4)
    page.set("#parts input", "Tune")
    for place in (page.place(1.2, 72), page.place(2.2, 60)):  # the guitar's, of the two in unison
        page.point([place])
        page.press("Delete")
    hears([Part("Oboe", 68), band.GUITAR], (1, 72, 1), (2, 60, 0), (3, 64, 1), (4, 64, 1))
    page.set("#onset_threshold", 0.4)
    page.shows(notes=3, parts="Tune,Guitar")
    assert amt_jax.read_notes(page.save("csv")).pitch.tolist() == [60, 64, 64]
