"""Notes to piano rolls: the targets that models learn."""

import dataclasses
from typing import Literal

import numpy as np
from jaxtyping import Float

from amt_jax.errors import unknown
from amt_jax.notes.notes import KEYS, LOWEST_KEY, Notes

HostRolls = dict[str, Float[np.ndarray, "time pitch"]]

ROLL_NAMES = ("onset", "offset", "frame", "velocity")
VELOCITY_SCALE = 128
_TIMINGS = ("rounded", "instant", "fractional")


@dataclasses.dataclass(frozen=True)
class Grid:
    """The axes of a roll. Frame `i` is centred on `i * seconds`.

    `timing` says what becomes of a time between two frames. `rounded` moves it to the nearest frame,
    `instant` marks the notes that sound at each frame's very centre, and `fractional` shares it between the
    two frames so that their centre of mass is the exact time.
    """

    seconds: float
    lowest: int = LOWEST_KEY
    pitches: int = KEYS
    timing: Literal["rounded", "instant", "fractional"] = "rounded"

    def __post_init__(self) -> None:
        if self.timing not in _TIMINGS:
            raise unknown("roll timing", self.timing, _TIMINGS)


def to_rolls(notes: Notes, grid: Grid, frames: int, start: float = 0.0) -> HostRolls:
    """The rolls of `frames` frames from `start` seconds on. Notes beyond the grid's pitches are left out.

    Velocity is held only at onsets, the only place where it is learned or read.
    """
    begun = np.searchsorted(notes.onset, start + (frames + 1) * grid.seconds)
    near = np.flatnonzero(notes.offset[:begun] > start - 2 * grid.seconds)
    near = near[(notes.pitch[near] >= grid.lowest) & (notes.pitch[near] < grid.lowest + grid.pitches)]
    key, velocity = notes.pitch[near] - grid.lowest, notes.velocity[near]
    # Rounded, so that a time on the grid stays on it.
    onset, offset = (np.round((x[near] - start) / grid.seconds, 9) for x in (notes.onset, notes.offset))

    if grid.timing == "rounded":
        onset, offset = np.rint(onset), np.maximum(np.rint(offset), np.rint(onset) + 1)
    elif grid.timing == "instant":
        onset, offset = np.ceil(onset), np.ceil(offset)

    def impulses(times: Float[np.ndarray, " note"], heights: np.ndarray | float = 1.0) -> np.ndarray:
        """Rows -1 to `frames`, where the outer two collect all that is earlier or later."""
        roll = np.zeros((frames + 2, grid.pitches))
        before = np.floor(times)
        for frame, share in ((before, 1 - (times - before)), (before + 1, times - before)):
            np.add.at(roll, (np.clip(frame, -1, frames).astype(int) + 1, key), share * heights)
        return roll

    # A fractional frame holds the share of its own span, which begins half a frame early, that a note covers.
    lead = 0.5 if grid.timing == "fractional" else 0.0
    onsets = impulses(onset)
    rolls = {
        "onset": onsets,
        "offset": impulses(offset),
        "frame": np.cumsum(impulses(onset + lead) - impulses(offset + lead), axis=0),
        "velocity": impulses(onset, velocity / VELOCITY_SCALE) / np.maximum(onsets, 1e-12),
    }
    return {name: np.clip(roll[1:-1], 0, 1).astype(np.float32) for name, roll in rolls.items()}
