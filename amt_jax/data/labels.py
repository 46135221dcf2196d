"""A recording's labels, as the features of its first example."""

from typing import Any

import numpy as np
from jaxtyping import Float

from amt_jax.data.store import Entry
from amt_jax.notes.performance import COLUMNS, Performance

WIDTHS = {"keys": len(COLUMNS), "pedal_values": 3}

# Format 1.0.0 has rows of onset, offset, pitch and velocity, once for each pedal convention.
_FIRST_FORMAT = {True: ("pedal_notes", "offset"), False: ("key_release_notes", "release")}


def to_features(performance: Performance | None) -> dict[str, Float[np.ndarray, "row column"]]:
    tables = {name: getattr(performance, name, None) for name in WIDTHS}
    return {name: np.zeros((0, WIDTHS[name])) if x is None else x for name, x in tables.items()}


def from_features(features: Any, entry: Entry) -> Performance:
    def table(name: str, width: int) -> Float[np.ndarray, "row column"]:
        return np.frombuffer(features[name].bytes_list.value[0], np.float64).reshape(-1, width)

    if "keys" in features:
        keys, values = (table(name, width) for name, width in WIDTHS.items())
        return Performance(keys, tuple(entry.pedals), values if entry.has_pedal_values else None)
    columns: dict[str, np.ndarray] = {}
    for pedal in entry.pedals:
        name, end = _FIRST_FORMAT[pedal]
        columns |= dict(zip(("onset", end, "pitch", "velocity"), table(name, 4).T, strict=True))
    return Performance.of(tuple(entry.pedals), None, **columns)
