"""How soon the page shows an edit:  python -m benchmarks.page

A real server and headless Chromium, on a band's song of five minutes and 10,000 notes. An edit is timed from
its key to the end of the frame that shows it, in the roll or on the newly engraved sheet.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from amt_jax.audio.encode import write_wav
from amt_jax.audio.inputs import AudioFile
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import Part
from amt_jax.web.pieces import piece_of
from amt_jax.web.shelf import VERSION, Shelf

_SECONDS, _NOTES = 300, 10_000
_BENDS = 6  # points of a note's pitch curve, as `band` gives them
_EDITS = {
    "Pitch": "ArrowUp",
    "Move": "Control+ArrowRight",
    "Stretch": "Control+Shift+ArrowRight",
    "Part": "2",
    "Add": "n",
    "Delete": "Delete",
    "Undo": "Control+z",
}
_FLAGS = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *("--no-proxy-server", "--disable-background-networking", "--disable-gpu"),
]
_SETTLED = """() => document.getElementById("kept").textContent === "Kept" &&
  (document.getElementById("sheet").hidden || document.getElementById("sheet").ariaBusy === "false")"""
# The listener comes after the page's own, and so do its frames.
_TIMER = """() => {
  const [sheet, kept] = ["sheet", "kept"].map((id) => document.getElementById(id));
  const frame = () => new Promise(requestAnimationFrame);
  window.timed = new Promise((resolve, reject) => addEventListener("keydown", async function own(event) {
    if (["Control", "Shift"].includes(event.key)) return;
    removeEventListener("keydown", own);
    if (kept.textContent === "Kept") return reject(new Error(`${event.key} changed nothing`));
    do await frame(); while (!sheet.hidden && sheet.ariaBusy === "true");
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => resolve(performance.now() - event.timeStamp);
    port2.postMessage(null);
  }));
}"""


def main() -> None:
    from playwright.sync_api import sync_playwright

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--repeats", type=int, default=3, help="places in the song at which each edit is made"
    )
    args = parser.parse_args()
    program = shutil.which("chromium-headless-shell") or shutil.which("chromium")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        _shelve(song(), Path(folder))
        with _serving(Path(folder)) as address:
            browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
            page = browser.new_page(viewport={"width": 1280, "height": 800})
            page.set_default_timeout(300_000)
            page.goto(address)
            roll = _milliseconds(page, args.repeats)
            page.check("#as-sheet")
            sheet = _milliseconds(page, args.repeats)
    print("| Edit | Roll, ms | Slowest | Sheet, ms | Slowest |\n" + "| --- " * 5 + "|")
    for name in [*_EDITS, "All"]:
        cells = (f"{np.median(x[name]):,.0f} | {max(x[name]):,.0f}" for x in (roll, sheet))
        print(f"| {name} |", " | ".join(cells), "|")


def song() -> Notes:
    """Played loosely at 128 a minute, in eighths: a tune, chords, a bass and drums."""
    random = np.random.default_rng(0)
    eighth = np.arange(_NOTES // 8)
    root = np.array([0, 9, 5, 7])[eighth // 8 % 4, None]
    chord = root + np.where(root == 9, [0, 3, 7, 12], [0, 4, 7, 12])
    tune = np.take_along_axis(chord, random.integers(3, size=(len(eighth), 1)), 1)
    drums = np.column_stack([np.where(eighth % 4 == 2, 38, 36), np.full(len(eighth), 42)])

    def played(pitch: np.ndarray, seconds: float) -> Notes:
        onset = (1 + eighth[:, None] * 30 / 128 + random.normal(0, 0.008, pitch.shape)).ravel()
        note, frame = np.divmod(np.arange(_BENDS * pitch.size), _BENDS)
        bends = np.column_stack(
            [note, onset[note] + 0.032 * frame, random.normal(0, 0.05, len(note)).round(2)]
        )
        velocity = random.integers(60, 100, pitch.size)
        return Notes(onset, onset + seconds, pitch.ravel(), velocity, bends=None if pitch is drums else bends)

    return Notes.join(
        {
            Part("Alto Sax", 65): played(60 + tune, 0.21),
            Part("Guitar", 27): played(48 + chord, 0.2),
            Part("Bass", 33): played(36 + root, 0.2),
            Part("Drums", 0, drums=True): played(drums, 0.1),
        }
    )


def _shelve(notes: Notes, folder: Path) -> None:
    """As work that the page finds on opening, so that no model decides what is measured."""
    write_wav(sound := folder / "song.wav", np.zeros(8_000 * _SECONDS, np.float32), 8_000)
    shelf, key = Shelf(folder / "amt-jax/work"), str(uuid.uuid4())
    shelf.waiting.add(AudioFile(str(sound), sound.name), key)
    work = {"format_version": VERSION, "name": sound.name, "choices": {}, "bends": False}
    heard = {"model": "band", "options": {"model": "auto"}, "seconds": _SECONDS, "tuning": 440}
    heard |= {"thresholds": {}, "decoding": {}, "warnings": [], **piece_of(notes)}
    shelf.write(key, {"work": work | {"edits": {"removed": [], "added": [], "parts": {}}}, "heard": heard})


@contextlib.contextmanager
def _serving(folder: Path) -> Iterator[str]:
    command = [sys.executable, "-m", "amt_jax", "serve", "--port=0", "--no-browser"]
    environment = os.environ | {"XDG_DATA_HOME": str(folder)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def _milliseconds(page: Any, repeats: int) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {name: [] for name in [*_EDITS, "All"]}
    page.wait_for_function(_SETTLED)
    for share in (np.arange(repeats) + 0.5) / repeats:
        page.fill("#seek", str(round(share * _SECONDS)))
        page.focus("#roll")
        page.keyboard.press("Escape")
        page.keyboard.press("Enter")
        while page.input_value("#give") != "0":  # up the chord, to the tune
            page.keyboard.press("Enter")
        for name, key in _EDITS.items():
            page.wait_for_timeout(500)
            page.wait_for_function(_SETTLED)
            page.evaluate(_TIMER)
            page.keyboard.press(key)
            times[name].append(page.evaluate("timed"))
            times["All"].append(times[name][-1])
        for _ in range(len(_EDITS) - 2):
            page.keyboard.press("Control+z")
    return times


if __name__ == "__main__":
    main()
