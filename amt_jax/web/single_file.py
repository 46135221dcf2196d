"""The page as one file that holds its recording and its notes, and needs no server."""

import base64
import json
import re
from pathlib import Path

from amt_jax.audio.tuning import STANDARD
from amt_jax.host.files import PathLike, write_text
from amt_jax.notes.notes import Lengths, Notes
from amt_jax.web.pieces import encoded, piece_of, programs

STATIC = Path(__file__).parent / "static"


def save_page(
    notes: Notes,
    mp3: bytes,
    name: str,
    path: PathLike,
    tempo: float = 120,
    lengths: Lengths = "sounding",
    start: float = 0.0,
    tuning: float = STANDARD,
) -> None:
    """`mp3` is the sound from the second `start` of the notes' clock, and `tuning` the hertz of its A."""
    files = {"mid": encoded(notes, "mid", tempo=tempo, lengths=lengths), "csv": encoded(notes, "csv")}
    bundle = {
        "name": name,
        **piece_of(notes),
        "programs": programs(),
        "start": start,
        "tuning": tuning,
        "mp3": _base64(mp3),
        "files": {format: _base64(data) for format, data in files.items()},
    }
    # A module that is given as data has no folder, so they find each other through an import map.
    modules = {
        script.name: "data:text/javascript;base64,"
        + _base64(re.sub(rb'from "\./', b'from "', script.read_bytes()))
        for script in sorted(STATIC.glob("*.js"))
    }
    parts = {
        **{
            f'<link rel="stylesheet" href="{style.name}">': f"<style>{_text(style.name)}</style>"
            for style in STATIC.glob("*.css")
        },
        '<script type="module" src="main.js"></script>': (
            f'<script type="application/json" id="bundle">{_as_script(bundle)}</script>'
            f'<script type="importmap">{_as_script({"imports": modules})}</script>'
            '<script type="module">import "main.js";</script>'
        ),
    }
    page = _text("index.html")
    for tag, inline in parts.items():
        page = page.replace(tag, inline)
    write_text(path, page)


def _text(name: str) -> str:
    return (STATIC / name).read_text("utf-8")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _as_script(value: object) -> str:
    """JSON in which no name can close the element."""
    return json.dumps(value).replace("<", "\\u003c")
