"""The page's sheet music, in a real Chromium."""

import dataclasses
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from toys import require
from web import band
from web.driving import part

import amt_jax
from amt_jax.audio.encode import write_wav
from amt_jax.notation import engraving
from amt_jax.notes.parts import Part
from amt_jax.synthesis.demo_piece import demo_piece
from amt_jax.synthesis.instruments import default_instrument
from amt_jax.synthesis.playback import save_playback

pytestmark = pytest.mark.usefixtures("one_device")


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
    page.show_sheet()
    page.set("#time", "4/4")
    page.set("#bpm", 83)
    page.shows(engraved=True)
    return amt_jax.notate(analyses["c.wav", "piano", None].notes(), title="c", time="4/4", bpm=83)


@pytest.fixture
def chart(page, recordings):
    """The band's score."""
    page.drop(recordings / "band.wav")
    page.shows(phase="done")
    page.show_sheet()
    return amt_jax.notate(band.song(8), title="band")


def saved(page, format="musicxml"):
    page.shows(engraved=True)
    return page.save(format, "sheet").decode()


def words_of(pdf, folder):
    """By page."""
    require(shutil.which("pdftotext"), "poppler-utils")
    (folder / "read.pdf").write_bytes(pdf)
    text = subprocess.check_output(["pdftotext", folder / "read.pdf", "-"], text=True)
    return [sorted(re.findall(r"[A-Za-z]+|\d+", page)) for page in text.split("\f")[:-1]]


def is_in_sight(selector):
    return f"""((own, frame) => own && own.top >= frame.top && own.bottom <= frame.bottom)(
        ...['{selector}', '#paper'].map((x) => document.querySelector(x)?.getBoundingClientRect()))"""


def test_it_follows_the_playing_and_a_click_seeks(page, sheet):
    assert page.locator("#paper .measure").count() == len(sheet.barlines) - 1 == 4
    last = len(sheet.notes) - 1
    page.set_viewport_size({"width": 380, "height": 500})  # for which it is engraved anew, a bar to a line
    page.until("document.querySelectorAll('#paper .system').length === 4")
    assert not page.evaluate(is_in_sight(f"#note{last}"))
    page.set("#seek", sheet.notes.onset[last] + 0.01)
    page.until(is_in_sight(f"#bar3.current #note{last}.playing"))
    page.click("#note15 .notehead")
    page.until("document.querySelector('#bar0.current #note15.playing')")
    page.keyboard.press("Space")
    page.until("document.querySelector('#bar1.current .playing') && !document.querySelector('#bar0.current')")


def test_a_bar_begins_at_the_note_that_was_clicked_wherever_the_playhead_is(page, sheet):
    assert page.text_content("#key :checked") == "C major, guessed" and not page.call("isUsable", "#downbeat")
    assert page.file("musicxml", "sheet") == ("c.musicxml", sheet.musicxml.encode())
    page.click("#note2 .notehead")
    page.set("#seek", 5)
    page.click("#downbeat")
    page.select_option("#key", "F#m")
    assert saved(page) == sheet.changed(key="F#m", pickup=0.5).musicxml
    page.shows(corrections=f"4/4F\u266f minor83 a minuteA bar begins at {sheet.notes.onset[2]:.2f} s")
    page.click("[name=downbeat]")
    assert saved(page) == sheet.changed(key="F#m").musicxml
    assert page.file("mid", "sheet")[0] == "c.bars.mid"
    assert ElementTree.fromstring(saved(page, "svg")).tag.endswith("svg")


def test_the_tempo_is_halved_and_doubled_and_does_not_spoil_the_next_metre(page, chart):
    def assert_tempo_is(bpm):
        score = ElementTree.fromstring(saved(page))
        assert [x.text for x in score.iter("per-minute")] == [str(bpm)]
        assert len(score.findall("part[1]/measure")) == 8 * bpm / 120

    page.click("#halve")
    assert_tempo_is(60)
    page.shows(corrections="Half tempo")
    page.click("#double")
    page.shows(corrections=None, engraved=True)
    page.click("#double")
    assert_tempo_is(240)
    # An answer that comes late is not the last word.
    page.hold("sheets", lambda: page.select_option("#key", "G"))
    page.select_option("#time", "2/2")
    page.release()
    assert saved(page) == chart.changed(time="2/2", key="G").musicxml
    page.click("#guess")
    assert saved(page) == chart.musicxml


def test_the_scores_choices_are_the_commands_options(page, chart):
    for name, value in {"title": "A & <B>", "composer": "Me", "transpose": -2, "bpm": 120}.items():
        page.set(f"#{name}", value)
        chart = chart.changed(**{name: value})
    page.select_option("#steady", label="Free")
    page.select_option("#swing", label="Swing")
    page.select_option("#paper-size", label="Letter")
    page.check("#tab")
    chart = chart.changed(steady=False, swing=True, paper="letter", tab=True)
    assert saved(page) == chart.musicxml
    page.get_by_role("checkbox", name="Guitar").uncheck()
    page.get_by_role("checkbox", name="Bass").uncheck()
    page.shows(sheet=part("untick Tablature"))
    page.uncheck("#tab")
    page.check("#lead_sheet")
    chart = chart.changed(tab=False, lead_sheet=True, parts="Flute,Drums")
    assert "<harmony" in saved(page) == chart.musicxml and page.save("pdf", "sheet") == chart.encoded(".pdf")


def test_only_the_bars_in_view_are_engraved(page, recordings):
    page.drop(recordings / "long.wav")
    page.shows(phase="done")
    page.show_sheet()
    assert page.locator("#bar0").count() and not page.locator("#bar47").count()
    page.set("#seek", 95.1)
    page.until(is_in_sight("#bar47.current .playing"))
    page.click("#bar47 .notehead")
    page.shows(selected="C5 at 95.00 s")


def test_on_a_phone_the_sheet_has_most_of_the_screen_and_zooms(page, chart):
    page.set_viewport_size({"width": 360, "height": 700})
    page.shows(engraved=True)
    box = page.locator("#paper").bounding_box()
    assert box["width"] * box["height"] > 0.66 * 360 * 700 and box["y"] + box["height"] < 700
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.click("#note9 .notehead", touch=True)
    page.until("document.querySelector('#note9.selected')")
    head = "document.querySelector('.notehead').getBoundingClientRect().width"
    for button, change in (("#zoom-in", "> 1.15"), ("#zoom-out", "< 0.87")):
        before = page.evaluate(head)
        page.click(button)
        page.until(f"{head} / {before} {change}")


def test_the_browser_prints_the_whole_score_and_nothing_else(user, recordings, tmp_path):
    user.drop(recordings / "long.wav")
    user.shows(phase="done")
    user.set("#parts input", "Tune")
    notes = band.song(48)
    notes = dataclasses.replace(notes, parts=[Part("Tune", 73), *notes.parts[1:]])
    pages = words_of(user.printed(), tmp_path)
    assert len(pages) > 2 and "Tune" in pages[0]
    assert pages == words_of(amt_jax.notate(notes, title="long").encoded(".pdf"), tmp_path)
    user.show_sheet()
    assert words_of(user.printed(), tmp_path) == pages


def test_it_follows_the_thresholds_and_says_what_it_cannot_draw(page, chart, monkeypatch):
    monkeypatch.setattr("amt_jax.notation.reading._MOST_HOURS", 0)
    page.set("#onset_threshold", 0.6)
    page.shows(sheet=part("the notes last over"))
    monkeypatch.undo()
    monkeypatch.setattr("verovio.toolkit.loadData", lambda *_: False)
    engraving.bars_of.cache_clear()
    page.set("#onset_threshold", 0.5)
    page.shows(sheet=part("cannot engrave"))
    page.set("#onset_threshold", 0.6)
    page.until("spy.shows({engraved: true, parts: 'Flute,Bass,Drums'})")
    fewer = band.song(8)[band.song(8).velocity != band.QUIET]
    assert saved(page) == amt_jax.notate(fewer, title="band").musicxml != chart.musicxml
    page.click("#as-roll")
    assert not page.is_visible("#paper") and not page.is_visible("#time")


def test_a_bands_recording_becomes_a_corrected_printed_lead_sheet(page, tmp_path):
    save_playback(band.song(8), tmp_path / "rehearsal.wav")
    page.select_option("#model", "auto")
    page.drop(tmp_path / "rehearsal.wav")
    page.shows(by="band", parts=part("Drums"))
    page.show_sheet()
    page.check("#lead_sheet")
    page.set("#composer", "Nobody")
    before = saved(page)
    page.click("#paper .notehead")
    page.press("Shift+ArrowUp")
    assert saved(page) != before and saved(page).count("<part ") == 1
    assert {"rehearsal", "Nobody", "C", "F", "G"} <= {*words_of(page.printed(), tmp_path)[0]}
