"""A recording's labels, as the features of its first example."""

from typing import Any

import numpy as np
from jaxtyping import Float

from amt_jax.data.store import Entry
from amt_jax.notes.annotation import Annotation, annotate

COLUMNS = ("onset", "release", "offset", "pitch", "velocity", "program")  # of `keys`, with NaN where unknown
WIDTHS = {"keys": len(COLUMNS), "pedal_values": 3, "bends": 3}

# Format 1.0.0 has rows of onset, offset, pitch and velocity, once for each pedal convention.
_FIRST_FORMAT = {True: ("pedal_notes", "offset"), False: ("key_release_notes", "release")}


def to_features(labels: Annotation | None) -> dict[str, Float[np.ndarray, "row column"]]:
    features = {name: np.zeros((0, width)) for name, width in WIDTHS.items()}
    if labels is None:
        return features
    notes = labels.notes()
    columns = {name: getattr(notes, name) for name in COLUMNS} | {
        "release": labels.notes(False).release,
        "offset": labels.notes(True).offset if True in labels.versions else None,
        "velocity": notes.velocity if labels.has_velocities else None,
    }
    features["keys"] = np.stack(
        [np.full(len(notes), np.nan) if x is None else x for x in columns.values()], 1
    )
    others = {"pedal_values": labels.pedal_values, "bends": labels.notes(True).bends}
    return features | {name: rows for name, rows in others.items() if rows is not None}


def from_features(features: Any, entry: Entry) -> Annotation:
    def table(name: str, width: int) -> Float[np.ndarray, "row column"]:
        return np.frombuffer(features[name].bytes_list.value[0], np.float64).reshape(-1, width)

    if "keys" in features:
        keys, values = (table(name, WIDTHS[name]) for name in ("keys", "pedal_values"))
        bends = table("bends", WIDTHS["bends"]) if "bends" in features else ()  # which format 2.0.0 lacks
        known = {name: x for name, x in zip(COLUMNS, keys.T, strict=True) if not np.isnan(x).any()}
        pedal_values = values if entry.has_pedal_values else None
        return annotate(known, entry.pedals, pedal_values, np.array(bends) if len(bends) else None)
    columns: dict[str, np.ndarray] = {}
    for pedal in entry.pedals:
        name, end = _FIRST_FORMAT[pedal]
        columns |= dict(zip(("onset", end, "pitch", "velocity"), table(name, 4).T, strict=True))
    return annotate(columns, entry.pedals)
