"""Notes as a file or a dataset gives them, with what else is known about them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from amt_jax.notes.editing import keys_only
from amt_jax.notes.notes import LENGTHS, Lengths, Notes, bends_before, changed
from amt_jax.notes.pedal import Values

DEFAULT_VELOCITY = 64


@dataclasses.dataclass(frozen=True)
class Annotation:
    """A table has one kind of length, and MIDI both. Key releases are kept as written, whereas `Notes` at
    sounding lengths end them when the key is struck again."""

    versions: dict[Lengths, Notes]
    has_velocities: bool = True
    pedal_values: Values | None = None  # the pedal's depth; `Notes` keep only up or down
    rows: Int[np.ndarray, " note"] | None = None  # each note's place in the source
    assumed: bool = False  # whether it is a table whose kind of length had to be guessed
    remarks: tuple[str, ...] = ()  # warnings about how it was read

    def notes(self, lengths: Lengths | None = None) -> Notes:
        """At these lengths if it has them, and otherwise at its first."""
        return self.versions[lengths if lengths in self.versions else next(iter(self.versions))]

    def with_each(self, change: Callable[[Notes], Notes]) -> "Annotation":
        return dataclasses.replace(self, versions={key: change(x) for key, x in self.versions.items()})


def annotate(
    fields: Mapping[str, Any], lengths: Sequence[Lengths], pedal_values: Values | None = None
) -> Annotation:
    """From the arguments of `Notes`. `velocity` may be missing, and `offset` where no lengths need it."""
    onset, release = fields["onset"], fields.get("release")

    def version(kind: Lengths) -> Notes:
        by_keys = release is not None and kind == "key_release"
        end = fields["release"] if by_keys else fields.get("offset", onset)
        own = {"offset": end, "bends": bends_before(fields.get("bends"), end)}
        own["release"] = None if release is None else np.minimum(release, end)
        own |= {"pedal": None, "pedals": None} if by_keys else {}
        return Notes(**{"velocity": np.full(len(onset), DEFAULT_VELOCITY), **fields, **own})

    versions, rows = {kind: version(kind) for kind in lengths}, np.lexsort((fields["pitch"], onset))
    return Annotation(versions, "velocity" in fields or not len(onset), pedal_values, rows)


def annotation_of(notes: Notes) -> Annotation:
    """An annotation with each kind of length that the notes have."""
    if notes.release is None:
        return Annotation({"sounding": notes})
    if notes.pedal is None and np.array_equal(notes.release, notes.offset):
        return Annotation({"key_release": notes})
    return Annotation(dict(zip(LENGTHS, (notes, keys_only(notes)), strict=True)))


def unpedalled(notes: Notes, has_velocities: bool = True) -> Annotation:
    """Notes whose keys are known to be held for as long as they sound."""
    annotation = annotation_of(changed(notes, release=notes.offset, pedal=[]))
    return dataclasses.replace(annotation, has_velocities=has_velocities, pedal_values=np.zeros((0, 3)))
