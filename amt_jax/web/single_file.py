"""The page as one file that holds its recording and its notes, and needs no server."""

import base64
import io
import json
import re
from pathlib import Path

from amt_jax.host.files import PathLike, write_text
from amt_jax.notes.notes import Lengths, Notes
from amt_jax.web.views import view

STATIC = Path(__file__).parent / "static"


def save_page(
    notes: Notes,
    mp3: bytes,
    name: str,
    path: PathLike,
    tempo: float = 120,
    lengths: Lengths = "sounding",
    start: float = 0.0,
) -> None:
    """`mp3` is the sound from the second `start` of the notes' clock."""

    def saved(format: str) -> str:
        notes.save(
            file := io.BytesIO(),
            format=format,
            tempo=tempo,
            lengths=lengths if format == "mid" else "sounding",
        )
        return _encoded(file.getvalue())

    bundle = {
        "name": name,
        **view(notes),
        "start": start,
        "mp3": _encoded(mp3),
        "files": {x: saved(x) for x in ("mid", "csv")},
    }
    # A module that is given as data has no folder, so they find each other through an import map.
    modules = {
        script.name: "data:text/javascript;base64,"
        + _encoded(re.sub(rb'from "\./', b'from "', script.read_bytes()))
        for script in sorted(STATIC.glob("*.js"))
    }
    parts = {
        '<link rel="stylesheet" href="style.css">': f"<style>{_text('style.css')}</style>",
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


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _as_script(value: object) -> str:
    """JSON in which no name can close the element."""
    return json.dumps(value).replace("<", "\\u003c")
