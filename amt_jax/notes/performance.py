"""All that a label file says, which is more than `Notes` holds."""

import dataclasses

import numpy as np
from jaxtyping import Float

from amt_jax.notes.notes import Notes
from amt_jax.notes.pedal import presses

COLUMNS = ("onset", "release", "offset", "pitch", "velocity", "program")

_DEFAULT_VELOCITY = 64


@dataclasses.dataclass(frozen=True)
class Performance:
    """`keys` has a row of `COLUMNS` for each note, with NaN for what the file does not say."""

    keys: Float[np.ndarray, "note 6"]
    conventions: tuple[bool, ...]  # the values of `pedal` that `notes` takes
    pedal_values: Float[np.ndarray, "move 3"] | None = None  # time, controller value, channel

    @classmethod
    def of(
        cls,
        conventions: tuple[bool, ...],
        pedal_values: Float[np.ndarray, "move 3"] | None = None,
        **columns: np.ndarray,
    ) -> "Performance":
        unknown = np.full(len(columns["onset"]), np.nan)
        return cls(np.stack([columns.get(name, unknown) for name in COLUMNS], 1), conventions, pedal_values)

    @property
    def has_velocities(self) -> bool:
        return not np.isnan(self.keys[:, COLUMNS.index("velocity")]).any()

    def notes(self, pedal: bool) -> Notes:
        """With `pedal` the notes last as long as they sound, and without it until their keys rise."""
        onset, release, offset, pitch, velocity, _ = self.keys.T
        velocity = np.where(np.isnan(velocity), _DEFAULT_VELOCITY, velocity)
        released = not np.isnan(release).any() if len(release) else self.pedal_values is not None
        if released and not pedal:
            return Notes(onset, release, pitch, velocity, release=release)
        return Notes(
            *(onset, offset, pitch, velocity),
            # A key that is struck again has risen, whatever the file says.
            release=np.minimum(release, offset) if released else None,
            pedal=None if self.pedal_values is None else presses(self.pedal_values),
        )
