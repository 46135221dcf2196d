"""A recording's labels, as the features of its first example."""

import dataclasses
import json
from typing import Any

import numpy as np
from jaxtyping import Float

from amt_jax.data.store import Entry
from amt_jax.notefiles.annotation import Annotation, annotate
from amt_jax.notes import pedal
from amt_jax.notes.notes import COLUMNS
from amt_jax.notes.parts import Part

KEYS = tuple(COLUMNS)  # the columns of `keys`, with NaN where unknown
WIDTHS = {"keys": len(KEYS), "pedal_values": 3, "bends": 3}

_KEYS_OF_FORMAT_2 = ("onset", "release", "offset", "pitch", "velocity", "program")
# Format 1 has rows of onset, offset, pitch and velocity, once for each kind of length.
_FORMAT_1 = {"sounding": ("pedal_notes", "offset"), "key_release": ("key_release_notes", "release")}


def to_features(labels: Annotation | None) -> dict[str, Any]:
    """Those of `WIDTHS`, and `parts`: JSON, in which each has its pedal."""
    features = {"parts": "", **{name: np.zeros((0, width)) for name, width in WIDTHS.items()}}
    if labels is None:
        return features
    notes = labels.notes("sounding")
    columns: dict[str, Any] = notes.columns | {
        "release": labels.notes("key_release").release,
        "velocity": notes.velocity if labels.has_velocities else None,
    }
    unknown = np.full(len(notes), np.nan)
    parts = [
        {**dataclasses.asdict(part), "pedal": None if presses is None else presses.tolist()}
        for part, presses in zip(notes.parts, notes.pedals, strict=True)
    ]
    given = {
        "parts": json.dumps(parts, default=int),
        "keys": np.stack(
            [unknown if columns.get(x) is None else columns[x] for x in KEYS], 1, dtype=np.float64
        ),
        "pedal_values": labels.pedal_values,
        "bends": notes.bends,
    }
    return features | {name: value for name, value in given.items() if value is not None}


def from_features(features: Any, entry: Entry) -> Annotation:
    def table(name: str, width: int) -> Float[np.ndarray, "row column"]:
        stored = features[name].bytes_list.value[0] if name in features else b""
        return np.frombuffer(stored, np.float64).reshape(-1, width)

    names = KEYS if "parts" in features else _KEYS_OF_FORMAT_2
    columns = zip(names, table("keys", len(names)).T, strict=True)
    fields: dict[str, Any] = {name: x for name, x in columns if not np.isnan(x).any()}
    if "keys" not in features:
        fields = {}
        for name, end in map(_FORMAT_1.__getitem__, entry.lengths):
            fields |= dict(zip(("onset", end, "pitch", "velocity"), table(name, 4).T, strict=True))
    values = table("pedal_values", 3) if entry.has_pedal_values else None
    if "parts" in features:
        parts = json.loads(features["parts"].bytes_list.value[0])
        fields |= {"pedals": [part.pop("pedal") for part in parts], "parts": [Part(**part) for part in parts]}
    elif values is not None:
        fields["pedal"] = pedal.presses(values)
    if len(bends := table("bends", 3)):
        fields["bends"] = bends
    return annotate(fields, entry.lengths, values)
