"""The page's sheet music, in a real Chromium."""

from xml.etree import ElementTree

import pytest
from web.driving import part

import amt_jax
from amt_jax.audio.encode import write_wav
from amt_jax.synthesis.demo_piece import demo_piece
from amt_jax.synthesis.instruments import default_instrument

pytestmark = pytest.mark.usefixtures("one_device")

IS_DRAWN = "document.getElementById('sheet').ariaBusy === 'false'"


@pytest.fixture(scope="module")
def prelude(tmp_path_factory):
    """Under a name that `analyses` keeps."""
    notes = demo_piece()
    path = tmp_path_factory.mktemp("prelude") / "c.wav"
    write_wav(path, default_instrument().render(notes[notes.onset < notes.onset[0] + 11.4], 16_000), 16_000)
    return path


@pytest.fixture
def sheet(page, prelude, analyses):
    """What the page begins with."""
    page.drop(prelude)
    page.shows(phase="done")
    page.click("#as-sheet")
    page.until(IS_DRAWN)
    return amt_jax.notate(analyses["c.wav", "piano", None].notes(), title="c")


def saved(page, format="musicxml"):
    page.until(IS_DRAWN)
    page.evaluate("spy.catchFiles()")
    page.click(f"[data-sheet={format}]")
    page.until("spy.files.length")
    return page.evaluate("spy.files[0]")


def is_in_sight(selector):
    return f"""((own, frame) => own && own.top >= frame.top && own.bottom <= frame.bottom)(
        ...['{selector}', '#paper'].map((x) => document.querySelector(x)?.getBoundingClientRect()))"""


def test_it_follows_the_playing_and_a_click_seeks(page, sheet):
    assert page.locator("#paper .measure").count() == len(sheet.barlines) - 1 == 4
    last = len(sheet.notes) - 1
    page.set_viewport_size({"width": 380, "height": 600})  # for which it is engraved anew, a bar to a line
    page.until("document.querySelectorAll('#paper .system').length === 4")
    assert not page.evaluate(is_in_sight(f"#note{last}"))
    page.set("#seek", sheet.notes.onset[last] + 0.01)
    page.until(is_in_sight(f"#bar3.current #note{last}.playing"))
    page.click("#note15 .notehead")
    page.until("document.querySelector('#bar0.current #note15.playing')")
    page.keyboard.press("Space")
    page.until("document.querySelector('#bar1.current .playing') && !document.querySelector('#bar0.current')")


def test_corrections_are_the_commands_options(page, sheet):
    assert page.text_content("#time :checked") == "4/4, guessed"
    assert saved(page) == ["c.musicxml", sheet.musicxml]
    page.click("#note2 .notehead")
    page.click("#downbeat")
    page.select_option("#key", "F#m")
    assert saved(page)[1] == sheet.changed(key="F#m", pickup=0.5).musicxml

    # An answer that comes late is not the last word.
    page.hold("sheet", lambda: page.click("#double"))
    page.select_option("#time", "2/4")
    page.release()
    assert saved(page)[1] == sheet.changed(key="F#m", pickup=1, time="2/4", bpm=2 * sheet.bpm).musicxml
    assert page.locator("#paper .measure").count() > 14
    page.click("#halve")
    page.until(IS_DRAWN)
    assert page.text_content("#bpm") == f"{sheet.bpm:.0f} a minute"

    page.click("#guess")
    assert saved(page)[1] == sheet.musicxml and saved(page, "mid")[0] == "c.bars.mid"
    assert ElementTree.fromstring(saved(page, "svg")[1]).tag.endswith("svg")


def test_it_follows_the_thresholds_and_says_what_it_cannot_draw(page, sheet, analyses, monkeypatch):
    monkeypatch.setattr("amt_jax.notation.reading._MOST_HOURS", 0)
    page.set("#onset_threshold", 0.6)
    page.shows(sheet=part("the notes last over"))
    monkeypatch.undo()
    monkeypatch.setattr("verovio.toolkit.loadData", lambda *_: False)
    page.set("#onset_threshold", 0.5)
    page.shows(sheet=part("cannot engrave"))
    page.set("#onset_threshold", 0.99)
    fewer = analyses["c.wav", "piano", None].notes(onset_threshold=0.99)
    assert saved(page)[1] == amt_jax.notate(fewer, title="c").musicxml != sheet.musicxml
    page.click("#as-roll")
    assert not page.is_visible("#paper") and not page.is_visible("#time")
