"""The page in a real Chromium."""

import queue
import shutil

import numpy as np
import pytest
import soxr
from audio_forms import FORMS
from web.driving import part

import amt_jax
from amt_jax.audio.encode import write_wav
from amt_jax.codecs.curves import bend_at
from amt_jax.web.browser import opening

pytestmark = pytest.mark.usefixtures("one_device")

MARKUP = "<img src=x onerror=alert(1)>"
COLOURED_PIXELS = """(name) => new Promise((resolve) => requestAnimationFrame(() => {
  const roll = document.getElementById("roll");
  const hex = getComputedStyle(roll).getPropertyValue(name).slice(1);
  const colour = new Uint32Array(Uint8Array.from(`${hex}ff`.match(/../g), (x) => parseInt(x, 16)).buffer)[0];
  const { data } = roll.getContext("2d").getImageData(0, 0, roll.width, roll.height);
  resolve(new Uint32Array(data.buffer).filter((pixel) => pixel === colour).length);
}))"""


@pytest.fixture(scope="module")
def heard(music, one_device):
    return amt_jax.transcribe(music[1], 16_000)


def opened(page, *paths):
    page.drop(*paths)
    page.shows(phase="done", name=paths[0].name)
    page.until("Math.abs(spy.seen().seconds - spy.seen().audio) <= 1")  # it is drawn, and its sound is loaded


def test_a_file_is_played_in_each_ear_and_from_the_keyboard(page, song, heard):
    page.set_input_files("#recording-file", song)
    page.shows(notes=len(heard))
    page.click("#zoom-in")  # which must not keep Space for itself
    page.keyboard.press("Space")
    page.until("spy.heard() === '1100'")
    page.get_by_label("One in each ear").check()
    page.set("#seek", 0.5)
    page.until("spy.heard() === '1001'")
    page.click("#play")
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    page.shows(clock=part("0:02 /"), play="Play")


@pytest.mark.parametrize("peak", [0.02, 0.5])
def test_the_notes_are_as_loud_as_the_recording(page, music, tmp_path, peak):
    write_wav(tmp_path / "scaled.wav", music[1] * peak / np.abs(music[1]).max(), 16_000)
    opened(page, tmp_path / "scaled.wav")
    page.click("[value=both]")
    page.click("#play")
    page.evaluate("window.powers = []")
    page.until("(spy.audio.currentTime > 1 && powers.push(spy.powers()), spy.audio.currentTime > 3)")
    recording, _, _, notes = np.sum(page.evaluate("powers"), axis=0)
    assert abs(10 * np.log10(notes / recording)) < 4


def test_a_slider_redraws_and_the_download_is_the_commands(cli, page, song, tmp_path):
    opened(page, song)
    for threshold in ([], ["--onset-threshold", "0.95"]):
        cli("transcribe", song, "-o", expected := tmp_path / "expected.mid", "--overwrite", *threshold)
        if threshold:
            page.set("#onset_threshold", threshold[1])
        page.shows(notes=len(amt_jax.read_notes(expected)))
        assert page.save("mid") == expected.read_bytes()


def test_a_model_chosen_during_the_first_run_makes_the_notes(page, song):
    page.hold("/transcriptions", lambda: page.drop(song))
    page.select_option("#model", "general")
    page.release()
    page.shows(model="general", by="general", phase="done")
    expected = amt_jax.transcribe(song, model="general")
    np.testing.assert_allclose(amt_jax.read_notes(page.save("csv")).offset, expected.offset, atol=1e-5)
    assert "general: voice" in page.text_content("#model")
    page.shows(program="48")
    page.click("[value=notes]")
    page.click("#play")
    page.until("spy.heard() === '0011'")
    page.select_option("#parts select", label="Acoustic Grand Piano")
    assert set(amt_jax.read_notes(page.save("mid")).program) == {0}


STRONGEST_PITCH = """() => {
  const ear = spy.ears[1][0];
  const levels = new Float32Array(ear.frequencyBinCount);
  ear.getFloatFrequencyData(levels);
  const hertz = (levels.indexOf(Math.max(...levels)) * ear.context.sampleRate) / ear.fftSize;
  return Math.round(69 + 12 * Math.log2(hertz / 440));
}"""
ROWS_OF_NOTES = """() => new Promise((resolve) => requestAnimationFrame(() => {
  const roll = document.getElementById("roll");
  const { data } = roll.getContext("2d").getImageData(0, 0, roll.width, roll.height);
  const rows = new Map(); // the highest row that is blue, in each column
  for (let i = data.length - 4; i >= 0; i -= 4)
    if (data[i + 2] > data[i] + 40) rows.set((i / 4) % roll.width, Math.floor(i / 4 / roll.width));
  resolve([...rows].sort((a, b) => a[0] - b[0]).map(([, row]) => (row / roll.height) * 36));
}))"""


def test_a_bend_is_drawn_and_played_and_saved_when_that_is_asked_for(page, song, tmp_path):
    seconds = np.arange(3 * 16_000) / 16_000
    phase = 2 * np.pi * np.cumsum(440 * 2 ** (np.interp(seconds, [0.5, 0.8], [5, 7]) / 12)) / 16_000
    sound = 0.1 * np.exp(-seconds / 2) * sum(np.sin(k * phase) / k for k in range(1, 8))
    write_wav(tmp_path / "bend.wav", np.pad(sound, 8_000), 16_000)
    opened(page, song)
    assert not page.is_visible("#bends")
    page.select_option("#model", "general")
    page.shows(phase="done", by="general")
    opened(page, tmp_path / "bend.wav")
    page.shows(notes=1)

    tops = page.evaluate(ROWS_OF_NOTES)  # in keys, near enough
    assert tops[20] - tops[-40] == pytest.approx(2, abs=0.5)
    page.get_by_label("Notes", exact=True).check()
    page.click("#play")
    page.until(f"({STRONGEST_PITCH})() === 76")

    assert amt_jax.read_notes(page.save("mid")).bends is None
    page.check("#bends")
    saved, times = amt_jax.read_notes(page.save("mid")), np.array([0.8, 1.6, 2.4, 3.2])
    assert bend_at(saved, np.zeros(4, int), times) == pytest.approx([0, 2, 2, 2], abs=0.2)


def test_auto_says_which_model_made_the_notes(page, song, heard):
    page.select_option("#model", "auto")
    page.drop(song)
    page.shows(model="auto", by="piano", notes=len(heard), program="0", notice=None)


def test_a_refused_microphone_leaves_a_run_alone(page, song, heard):
    page.evaluate("spy.refusing = true")
    page.hold("/transcriptions", lambda: page.drop(song))
    page.click("#microphone")
    page.shows(phase="working", error=part("No microphone"))
    page.release()
    page.shows(notes=len(heard))


def test_a_cancelled_copy_leaves_the_recording_before_it_playing(page, song, music, tmp_path):
    opened(page, song)
    before = page.evaluate("spy.seen().seconds")
    page.hold("playable", lambda: page.drop(FORMS["wma"](tmp_path, music[1][:32_000], 16_000)))
    page.shows(stage=part("Making a copy"))
    page.click("#cancel")
    page.release()
    page.keyboard.press("Space")
    page.shows(name="song.wav", seconds=before)
    page.until("spy.heard() === '1100'")


def test_a_reference_may_come_first_and_its_misses_show_on_hits(page, song, heard, tmp_path):
    longest = int(np.argmax((heard.offset - heard.onset) * (heard.onset < 2)))
    struck_again = heard.onset[longest] + 0.2, heard.onset[longest] + 0.4, heard.pitch[longest], 64
    rows = [*zip(heard.onset, heard.offset, heard.pitch, heard.velocity, strict=True)][:-2]
    (reference := amt_jax.Notes(*np.transpose([*rows, struck_again]))).save(tmp_path / "truth.csv")
    page.drop(tmp_path / "truth.csv")
    page.shows(phase="empty", reference="truth.csv")
    opened(page, song)
    page.shows(hits=len(heard) - 2)
    f1 = amt_jax.score(reference, heard)["note_f1"]
    assert page.locator("dd").all_inner_texts()[1:4] == ["1", "2", f"{100 * f1:.1f}%"]
    assert page.evaluate(COLOURED_PIXELS, "--miss") > 30

    (tmp_path / "bad.mid").write_text("no notes")
    page.drop(tmp_path / "bad.mid")
    page.shows(error=part("bad.mid: "), reference="truth.csv", hits=len(heard) - 2)


def test_a_warning_about_a_reference_comes_and_goes_with_it(page, song, shared):
    opened(page, song, shared / "data/faults/labels/sostenuto.mid")
    page.shows(notice=part("sostenuto pedal"))
    page.click("#remove-reference")
    page.shows(notice=None, reference=None, hits=None)


def test_a_second_file_and_a_bad_one_are_named_and_a_name_stays_text(page, song, tmp_path):
    (bad := tmp_path / f"{MARKUP}.wav").write_text("no audio")
    opened(page, song, bad)
    page.shows(error=part(f"Left out: {bad.name}"))
    page.drop(bad)
    page.shows(error=part(f"{bad.name}: not audio or video"), phase="done", name="song.wav")
    assert page.locator("img").count() == 0


def test_a_folder_is_not_blamed_on_the_server_and_a_file_may_move(page, song, tmp_path):
    (folder := tmp_path / "album").mkdir()
    drag = {"x": 300, "y": 300, "data": {"items": [], "files": [str(folder)], "dragOperationsMask": 1}}
    for kind in ("dragEnter", "dragOver", "drop"):
        page.devtools.send("Input.dispatchDragEvent", {"type": kind, **drag})
    page.shows(error=part("album: it is a folder"))
    page.set_input_files("#recording-file", song)
    page.shows(phase="done")
    song.rename(tmp_path / "elsewhere.wav")
    page.select_option("#model", "general")
    page.shows(error=None, phase="done", by="general")


@pytest.mark.parametrize("name", ["ac3.mp4", "alac.mov", "stale-header.wav", "chained.ogg"])
def test_all_that_was_transcribed_is_played(page, shared, name):
    opened(page, shared / "data/faults" / name)
    page.set("#seek", page.evaluate("spy.seen().seconds") - 2)
    page.click("#play")
    page.until("spy.heard() === '1100' && spy.audio.currentTime > spy.seen().seconds - 3")
    page.shows(audio=page.evaluate("spy.seen().seconds"))


def test_a_warning_advises_the_pages_own_tuning_box(page, music, tmp_path):
    write_wav(tmp_path / "sharp.wav", soxr.resample(music[1], 450, 440), 16_000)
    opened(page, tmp_path / "sharp.wav")
    page.shows(notice=part("set Tuning to"), track=None)
    page.fill("#tuning", "425")
    page.keyboard.press("Enter")
    page.shows(notice=None, tuning="425", phase="done")
    expected = amt_jax.transcribe(tmp_path / "sharp.wav", tuning=425)
    assert amt_jax.read_notes(page.save("csv")).pitch.tolist() == expected.pitch.tolist()


def test_another_track_is_transcribed_and_played_and_all_fits_a_phone(page, shared, tmp_path):
    video = shutil.copy(shared / "data/faults/second-track.mp4", tmp_path / f"{'long' * 20}.mp4")
    (expected := amt_jax.transcribe(video, track=2)).save(reference := video.with_suffix(".mid"))
    page.set_viewport_size({"width": 360, "height": 700})
    opened(page, video, reference)
    page.shows(notice=part("the Track box picks another"))
    page.hold("playable.*track=2", lambda: page.set("#track", 2))
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.release()
    page.shows(hits=len(expected), track="2", notice=None)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_what_the_commands_say_is_said(page, song, heard, tmp_path):
    heard.shifted(1.3).save(tmp_path / "late.mid")
    opened(page, song, tmp_path / "late.mid")
    page.shows(notice=part("song.wav: against late.mid, its notes are shifted in time (1.30 s early)"))


def test_the_html_format_needs_no_server_and_opens_at_its_excerpt(cli, page, music, tmp_path):
    name = tmp_path / f"<!--<script>{MARKUP}.wav"
    write_wav(name, np.pad(music[1], (20 * 16_000, 0)), 16_000)
    assert cli("transcribe", name, "-o", tmp_path / "song.html", "--format=mid", "--start=20").status == 0
    page.goto((tmp_path / "song.html").as_uri())
    page.shows(name=name.name, clock=part("0:20 / 0:2"))
    page.click("#play")
    page.until("spy.heard() === '1100'")
    assert page.save("mid") == (tmp_path / "song.mid").read_bytes()
    assert page.evaluate("performance.getEntriesByType('resource').filter((x) => /^http/.test(x.name))") == []


def test_the_file_that_the_browser_is_given_leads_to_the_page(page, address, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("webbrowser.open", (given := queue.Queue()).put)
    with opening(address):
        page.goto(given.get(timeout=60), wait_until="commit")
        page.wait_for_url(address)
    page.shows(model="piano")
