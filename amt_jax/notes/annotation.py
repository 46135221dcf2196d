"""Notes as a file or a dataset gives them: at one or both kinds of length, and with what is known of them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from amt_jax.notes.arrays import FIELDS, Bends
from amt_jax.notes.notes import Notes, bends_before, changed, cut_at
from amt_jax.notes.pedal import Values, presses, values_until

DEFAULT_VELOCITY = 64


@dataclasses.dataclass(frozen=True)
class Annotation:
    versions: dict[bool, Notes]  # by whether the sustain pedal extends them; the source's own comes first
    has_velocities: bool = True
    pedal_values: Values | None = None  # how far the pedal is down, of which `Notes` keep only whether
    rows: Int[np.ndarray, " note"] | None = None  # each note's place in the source
    assumed: bool = False  # whether it is a table whose kind of length had to be guessed
    remarks: tuple[str, ...] = ()  # what a user would not expect of how it was read

    def notes(self, pedal: bool | None = None) -> Notes:
        """As long as they sound, or without `pedal` until their keys rise; else at its own lengths."""
        return self.versions[pedal] if pedal in self.versions else next(iter(self.versions.values()))

    def with_each(self, change: Callable[[Notes], Notes]) -> "Annotation":
        return dataclasses.replace(self, versions={pedal: change(x) for pedal, x in self.versions.items()})

    def picked(self, mask: Bool[np.ndarray, " note"]) -> "Annotation":
        rows = None if self.rows is None else self.rows[mask]
        return dataclasses.replace(self.with_each(lambda notes: notes[mask]), rows=rows)

    def until(self, seconds: float) -> "Annotation":
        """What is struck before `seconds`. All that sounds ends by then, and the pedal rises."""
        kept = self.picked(self.notes().onset < seconds).with_each(lambda notes: cut_at(notes, seconds))
        if self.pedal_values is None:
            return kept
        values = values_until(self.pedal_values, seconds)
        kept = kept.with_each(
            lambda notes: notes if notes.pedal is None else changed(notes, pedal=presses(values))
        )
        return dataclasses.replace(kept, pedal_values=values)

    def shifted(self, seconds: float) -> "Annotation":
        values = None if self.pedal_values is None else self.pedal_values + np.array([seconds, 0, 0])
        return dataclasses.replace(self.with_each(lambda notes: notes.shifted(seconds)), pedal_values=values)


def annotate(
    columns: Mapping[str, Float[np.ndarray, " note"]],
    conventions: Sequence[bool],
    pedal_values: Values | None = None,
    bends: Bends | None = None,
) -> Annotation:
    """From arrays named as those of `Notes`: `onset`, `pitch`, `offset` or `release`, and any others."""
    onset, pitch, release = columns["onset"], columns["pitch"], columns.get("release")
    velocity = columns.get("velocity", np.full(len(onset), DEFAULT_VELOCITY))
    if not len(onset):
        release = None if pedal_values is None else onset

    def version(pedal: bool) -> Notes:
        keys_only = release is not None and not pedal
        end = release if release is not None and keys_only else columns.get("offset", onset)
        return Notes(
            *(onset, end, pitch, velocity),
            # A key that is struck again has risen, whatever the file says.
            release=None if release is None else np.minimum(release, end),
            pedal=None if pedal_values is None or keys_only else presses(pedal_values),
            program=columns.get("program"),
            bends=bends_before(bends, end),
            exact_pitch=columns.get("exact_pitch"),
        )

    versions = {pedal: version(pedal) for pedal in conventions}
    return Annotation(
        versions, "velocity" in columns or not len(onset), pedal_values, np.lexsort((pitch, onset))
    )


def annotation_of(notes: Notes) -> Annotation:
    """With each kind of length that they know."""
    columns = {name: getattr(notes, name) for name in (*FIELDS, "release", "program", "exact_pitch")}
    known = {name: values for name, values in columns.items() if values is not None}
    values = None
    if notes.pedal is not None:
        times = notes.pedal.ravel()
        values = np.column_stack([times, np.resize([127, 0], len(times)), np.zeros(len(times))])
    if notes.release is None:
        return annotate(known, (True,), values, notes.bends)
    keys_only = notes.pedal is None and np.array_equal(notes.release, notes.offset)
    return annotate(known, (False,) if keys_only else (True, False), values, notes.bends)


def unpedalled(notes: Notes, has_velocities: bool = True) -> Annotation:
    """Notes whose keys are known to be held for as long as they sound."""
    annotation = annotation_of(changed(notes, release=notes.offset, pedal=[]))
    return dataclasses.replace(annotation, has_velocities=has_velocities)
