"""A transcription's sheet music, as the page takes it."""

from typing import Any

from amt_jax.errors import InputError
from amt_jax.notation.features import releases
from amt_jax.notation.options import Options
from amt_jax.notation.reading import Reading
from amt_jax.notation.sheet import Sheet

MEDIA_TYPES = {
    "musicxml": "application/vnd.recordare.musicxml+xml",
    "svg": "image/svg+xml",
    "mid": "audio/midi",
}
_NARROWEST, _WIDEST = 80, 500  # millimetres


def corrected(reading: Reading, options: Options, downbeat: float | None) -> Sheet:
    """A bar begins with the note nearest to the second `downbeat`, whatever the metre and the tempo."""
    sheet = Sheet(reading, options)
    return sheet if downbeat is None else sheet.changed(pickup=sheet.pickup_for(downbeat))


def sheet_view(sheet: Sheet, width: float) -> dict[str, Any]:
    """A score that cannot be engraved has a `problem` and no pages. It can still be corrected and saved."""
    try:
        engraved: dict[str, Any] = {"pages": sheet.pages(round(min(max(width, _NARROWEST), _WIDEST)))}
    except InputError as error:
        engraved = {"pages": [], "problem": str(error)}
    return {
        **{name: getattr(sheet, name) for name in ("time", "key", "bpm")},
        "barlines": sheet.barlines.round(3).tolist(),
        "onsets": sheet.notes.onset.round(3).tolist(),
        "releases": releases(sheet.notes).round(3).tolist(),
        **engraved,
    }
