"""The page in a real Chromium, which can reach no host but this one."""

import base64
import importlib.util
import shutil

import pytest
from audio_forms import FORMS
from toys import require

import amt_jax
from amt_jax.audio.encode import write_wav

pytestmark = pytest.mark.usefixtures("one_device")

MARKUP = "<img src=x onerror=alert(1)>"
DROP = """([name, data]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0))], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""
# Notes what reaches each ear, and what the microphone was asked for.
SPY = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (to) {
  if (to instanceof AudioDestinationNode) {
    const split = new ChannelSplitterNode(this.context);
    const ears = [0, 1].map(() => new AnalyserNode(this.context));
    connect.call(this, split);
    ears.forEach((ear, side) => connect.call(split, ear, side));
    (window.sources ??= []).push(ears);
  }
  return connect.apply(this, arguments);
};
window.heard = () => sources.map((ears) => ears.map((ear) => {
  const samples = new Float32Array(ear.fftSize);
  ear.getFloatTimeDomainData(samples);
  return samples.some((sample) => Math.abs(sample) > 1e-3) ? 1 : 0;
}).join("")).join(" ");
const ask = MediaDevices.prototype.getUserMedia;
MediaDevices.prototype.getUserMedia = async function (wish) {
  const stream = await ask.call(this, wish);
  window.microphone = stream.getAudioTracks()[0].getSettings();
  return stream;
};
"""


@pytest.fixture(scope="module")
def browser(music, tmp_path_factory):
    require(shutil.which("chromium"), "chromium")
    require(importlib.util.find_spec("playwright"), "playwright, from amt-jax[rehearsals]")
    from playwright.sync_api import sync_playwright

    write_wav(played := tmp_path_factory.mktemp("microphone") / "played.wav", music[1], 16_000)
    flags = [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *("--no-proxy-server", "--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"),
        f"--use-file-for-fake-audio-capture={played}",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture
def page(browser, address):
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
    page.add_init_script(SPY)
    page.goto(address)
    yield page
    page.close()
    assert not faults


def drop(page, path, name=None):
    page.evaluate(DROP, [name or path.name, base64.b64encode(path.read_bytes()).decode()])


def shown(page, selector, text):
    page.locator(selector, has_text=text).wait_for()


def saved(page, label, path):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).click()
    download.value.save_as(path)
    return path


def test_a_dropped_file_is_played_in_each_ear_and_from_the_keyboard(page, song):
    drop(page, song)
    shown(page, "#count", f"{len(amt_jax.transcribe(song))} notes")
    page.keyboard.press("Space")
    page.wait_for_function("() => window.sources && heard() === '11 00'")
    page.get_by_label("One in each ear").check()
    page.locator("#seek").fill("0.5")
    page.wait_for_function("() => heard() === '10 01'")
    page.get_by_role("button", name="Pause").click()
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    shown(page, "#clock", "0:02 /")


def test_a_slider_redraws_and_the_download_is_the_commands(cli, page, song, tmp_path):
    drop(page, song)
    for threshold in ([], ["--onset-threshold", "0.95"]):
        cli("transcribe", song, "-o", expected := tmp_path / "expected.mid", "--overwrite", *threshold)
        if threshold:
            page.locator("#onset_threshold").fill(threshold[1])
        shown(page, "#count", f"{len(amt_jax.read_notes(expected))} notes")
        assert saved(page, "Save MIDI", tmp_path / "saved.mid").read_bytes() == expected.read_bytes()


def test_a_reference_gives_hits_misses_and_scores(page, song, tmp_path):
    heard = amt_jax.transcribe(song)
    heard[2:].save(tmp_path / "reference.mid")
    drop(page, song)
    shown(page, "#count", "notes")
    drop(page, tmp_path / "reference.mid")
    shown(page, "#scores", "Note F1")
    f1 = amt_jax.score(heard[2:], heard)["note_f1"]
    assert page.locator("dd").all_inner_texts()[:4] == [str(len(heard) - 2), "0", "2", f"{100 * f1:.1f}%"]


def test_a_bad_file_gets_the_commands_message_and_a_name_stays_text(page, music, tmp_path):
    (tmp_path / "bad").write_text("no audio")
    drop(page, tmp_path / "bad", f"{MARKUP}.wav")
    shown(page, "#error", f"{MARKUP}.wav: not audio or video")
    drop(page, FORMS["wma"](tmp_path, music[1], 16_000), f"{MARKUP}.wma")  # which no browser plays as it is
    shown(page, "#name", MARKUP)
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("() => window.sources && heard() === '11 00'")
    assert page.locator("img").count() == 0 and page.locator("#error").is_hidden()


def test_the_microphones_notes_appear_and_can_be_saved(page, music, tmp_path):
    page.get_by_role("button", name="Microphone").click()
    page.wait_for_function("() => /\\d+/.exec(document.getElementById('roll').ariaLabel)?.[0] >= 12")
    page.get_by_role("button", name="Stop").click()
    shown(page, "#name", "microphone")
    heard = amt_jax.read_notes(saved(page, "Save CSV", tmp_path / "heard.csv"))
    assert len(set(heard.pitch) & set(music[0].pitch)) >= 5
    settings = page.evaluate("microphone")
    assert not any(settings[name] for name in ("echoCancellation", "noiseSuppression", "autoGainControl"))


def test_the_html_format_works_with_no_server(cli, page, song, tmp_path):
    name = shutil.copy(song, tmp_path / f"<!--<script>{MARKUP}.wav")
    assert cli("transcribe", name, "-o", tmp_path / "song.html", "--format=mid").status == 0
    page.context.set_offline(True)
    page.goto((tmp_path / "song.html").as_uri())
    shown(page, "#name", MARKUP)
    shown(page, "#clock", "/ 0:0")
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("() => window.sources && heard() === '11 00'")
    assert (
        saved(page, "Save MIDI", tmp_path / "saved.mid").read_bytes() == (tmp_path / "song.mid").read_bytes()
    )
