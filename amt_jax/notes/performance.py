"""All that a label file says, which is more than `Notes` holds."""

import dataclasses

import numpy as np
from jaxtyping import Float

from amt_jax.notes.notes import Notes
from amt_jax.notes.pedal import presses

COLUMNS = ("onset", "release", "offset", "pitch", "velocity", "program")

_TIMES = ("onset", "release", "offset")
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
    def columns(self) -> dict[str, Float[np.ndarray, " note"]]:
        return dict(zip(COLUMNS, self.keys.T, strict=True))

    def shifted(self, seconds: float) -> "Performance":
        keys = self.keys + [seconds * (name in _TIMES) for name in COLUMNS]
        values = None if self.pedal_values is None else self.pedal_values + np.array([seconds, 0, 0])
        return Performance(keys, self.conventions, values)

    def until(self, seconds: float) -> "Performance":
        """What is struck from time 0 to `seconds`. All that sounds ends by then, and the pedal rises."""
        keys = self.keys[(self.columns["onset"] >= 0) & (self.columns["onset"] < seconds)]
        keys = np.minimum(keys, [seconds if name in _TIMES else np.inf for name in COLUMNS])
        if (values := self.pedal_values) is not None:
            lifts = [[seconds, 0, channel] for channel in np.unique(values[:, 2])]
            values = np.maximum(np.vstack([values[values[:, 0] < seconds], *lifts]), 0)
            # Of the moves that now fall on time 0, only each channel's last says anything.
            early = np.flatnonzero(values[:, 0] == 0)
            last = dict(zip(values[early, 2], early, strict=True))
            values = np.delete(values, np.setdiff1d(early, list(last.values())), axis=0)
        return Performance(keys, self.conventions, values)

    @property
    def has_velocities(self) -> bool:
        return not np.isnan(self.columns["velocity"]).any()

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
