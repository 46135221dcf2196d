import importlib.util
import shutil
import types
from unittest import mock

import numpy as np
import pytest
from toys import require
from web import band
from web.driving import DESKTOP, Page, serving
from web.firefox import launched

import amt_jax
from amt_jax.audio.encode import write_wav


@pytest.fixture(scope="session")
def shelf(tmp_path_factory):
    """The folder in which the shared server keeps work."""
    return tmp_path_factory.mktemp("shelf")


@pytest.fixture(scope="session")
def address(shelf):
    with serving(shelf) as address:
        yield address


@pytest.fixture(scope="module")
def analyses():
    """Has the real models hear each of the usual files only once. Gives what they made of those."""
    kept = {}

    def load(model, tuning):
        def analyse(file, **options):
            if file.name in band.BARS:
                return band.heard(file.name, model, tuning)
            if file.name not in ("song.wav", "a.wav", "b.wav", "c.wav"):
                return amt_jax.load(model, tuning=tuning).analyse(file, **options)
            if (key := (file.name, model, tuning)) not in kept:
                kept[key] = amt_jax.load(model, tuning=tuning).analyse(file)
            return kept[key]

        return types.SimpleNamespace(analyse=analyse)

    with mock.patch("amt_jax.web.transcriptions.load", load):
        yield kept


@pytest.fixture(scope="module")  # no longer, since Playwright keeps this thread's event loop
def tab(music, tmp_path_factory):
    """One of Chromium, which can reach no host but this one. Its microphone hears the music."""
    require(program := shutil.which("chromium-headless-shell") or shutil.which("chromium"), "chromium")
    require(importlib.util.find_spec("playwright"), "playwright, from amt-jax[rehearsals]")
    from playwright.sync_api import sync_playwright

    write_wav(played := tmp_path_factory.mktemp("microphone") / "played.wav", music[1], 16_000)
    flags = [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *("--no-proxy-server", "--disable-background-networking", "--disable-gpu"),
        *("--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"),
        f"--use-file-for-fake-audio-capture={played}",
    ]
    with sync_playwright() as playwright:
        yield Page(playwright.chromium.launch(executable_path=program, args=flags).new_context().new_page())


@pytest.fixture
def page(tab, address, shelf, analyses):
    tab.set_viewport_size(DESKTOP)
    tab.begin(address, shelf)
    yield tab
    assert not tab.faults


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    with launched(tmp_path_factory.mktemp("firefox"), {}) as firefox:
        yield firefox


@pytest.fixture(params=[pytest.param(name, marks=pytest.mark.slow) for name in ("chromium", "firefox")])
def user(request, address, shelf, analyses):
    """The page in each browser."""
    if request.param == "chromium":
        yield request.getfixturevalue("page")
    else:
        (firefox := request.getfixturevalue("firefox")).begin(address, shelf)
        yield firefox
        assert not firefox.evaluate("spy.faults")


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """A folder with a quiet hum under each name for which the band's notes are heard."""
    folder = tmp_path_factory.mktemp("band")
    for name, bars in band.BARS.items():
        write_wav(folder / name, 0.05 * np.sin(np.arange(8_000 * (2 * bars + 2)) / 4), 8_000)
    return folder
