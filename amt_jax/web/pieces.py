"""Notes as the page holds them. It edits them by itself, and hands them back for each file and score."""

import io
from typing import Any

from amt_jax.errors import InputError, UsageError
from amt_jax.notes.general_midi import FAMILIES, SUSTAINING, program_names
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import Part

# Has `notes`, in the order of `Notes`, and `parts`. A note's `part` is a part's `key`, and its `curve` has
# rows of a time and semitones. No time is rounded, so that a file is the one that the command writes.
Piece = dict[str, Any]

_FAMILIES = {program: name for name, programs in FAMILIES.items() for program in programs}


def piece_of(notes: Notes) -> Piece:
    columns = {name: values.tolist() for name, values in notes.columns.items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for index, *point in [] if notes.bends is None else notes.bends.tolist():
        rows[int(index)].setdefault("curve", []).append(point)
    parts = [
        {"key": key, "name": part.name, "program": part.program, "drums": part.drums}
        | {"family": _FAMILIES.get(part.program or 0), "pedal": None if pedal is None else pedal.tolist()}
        for key, (part, pedal) in enumerate(zip(notes.parts, notes.pedals, strict=True))
    ]
    return {"notes": rows, "parts": parts}


def notes_of(piece: Piece, bends: bool = True) -> Notes:
    """With every part, whether or not it has notes."""
    try:
        rows, parts = piece["notes"], piece["parts"]
        index = {part["key"]: number for number, part in enumerate(parts)}
        columns = {name: [row[name] for row in rows] for name in ("onset", "offset", "pitch", "velocity")}
        for name, otherwise in (("release", "offset"), ("exact_pitch", "pitch")):
            if any(name in row for row in rows):
                columns[name] = [row.get(name, row[otherwise]) for row in rows]
        points = [[i, *point] for i, row in enumerate(rows) for point in row.get("curve", ())]
        return Notes(
            **columns,
            part=[index[row["part"]] for row in rows],
            parts=[Part(str(x["name"]), x["program"], bool(x["drums"])) for x in parts],
            pedals=[part.get("pedal") for part in parts],
            bends=points if bends and points else None,
        )
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise UsageError(f"the notes are damaged ({error!r}); open the recording again") from None


def encoded(notes: Notes, format: str, **options: Any) -> bytes:
    notes.save(file := io.BytesIO(), format=format, **options)
    return file.getvalue()


def programs() -> list[dict[str, Any]]:
    """General MIDI's instruments, with what the page needs to play them."""
    return [
        {"name": name, "family": _FAMILIES.get(number), "holds": number in SUSTAINING}
        for number, name in enumerate(program_names())
    ]
