"""Notes to piano rolls: the targets that models learn."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float, Int

from amt_jax.codecs import curves
from amt_jax.errors import unknown
from amt_jax.notes.notes import KEYS, LOWEST_KEY, Notes

HostRoll = Float[np.ndarray, "time width"]
HostRolls = dict[str, HostRoll]
Times = Float[np.ndarray, " note"]
Timing = Literal["rounded", "authors", "instant", "fractional"]

ROLL_NAMES = ("onset", "offset", "frame", "velocity")
PEDAL_ROLLS = ("held", "pedal")
VELOCITY_SCALE = 128
NO_BEND = curves.WIDEST + 1  # in the target `bend`, where 0 means no note
_ENDS, _SOUNDS, _BEGINS = 1, 2, 3  # the states of a cell in the authors' labels


@dataclasses.dataclass(frozen=True)
class Grid:
    """The axes of a roll. Frame `i` is centred on `i * seconds`.

    `timing` says what becomes of a time between two frames. `rounded` moves it to the nearest frame,
    `instant` marks the notes that sound at each frame's very centre, and `fractional` shares it between the
    two frames so that their centre of mass is the exact time.

    `authors` rounds as the code of Kim and Bello and of Cheuk does, in which a cell has one state, and a
    later note is written over an earlier. So a key struck again as its note ends has no offset, and a note
    that begins and ends on one frame leaves nothing but its offset.
    """

    seconds: float
    lowest: int = LOWEST_KEY
    pitches: int = KEYS
    timing: Timing = "rounded"

    def __post_init__(self) -> None:
        if self.timing not in get_args(Timing):
            raise unknown("roll timing", self.timing, get_args(Timing))


class Labels:
    """The rolls of `frames` frames from `start` seconds on, each made when it is first asked for.

    A roll is None where the notes do not say what it needs. Drums are left out, and notes beyond the grid.
    `detuning` is the semitones by which the audio is sharper than the notes.
    """

    def __init__(
        self,
        notes: Notes,
        grid: Grid,
        frames: int,
        start: float = 0.0,
        velocities: bool = True,
        detuning: float = 0.0,
    ) -> None:
        self.notes, self.grid, self.frames, self.start = notes, grid, frames, start
        self.has_velocities, self._detuning = velocities, detuning
        begun = notes.onset.searchsorted(start + (frames + 1) * grid.seconds)
        (near,) = (notes.offset[:begun] > start - 2 * grid.seconds).nonzero()
        key = notes.pitch[near] - grid.lowest
        on_grid = (key >= 0) & (key < grid.pitches) & ~notes.drums[near]
        self.near, self._key = near[on_grid], key[on_grid]
        self._onset, self._offset = self._on_grid(notes.onset[self.near], notes.offset[self.near])

    @functools.cached_property
    def onset(self) -> HostRoll:
        if self.grid.timing == "authors":
            return (self._cells[0] == _BEGINS).astype(np.float32)
        return _finished(self._impulses(self._onset))

    @functools.cached_property
    def offset(self) -> HostRoll:
        """Where notes stop sounding."""
        if self.grid.timing == "authors":
            return (self._cells[0] == _ENDS).astype(np.float32)
        return _finished(self._impulses(self._offset))

    @functools.cached_property
    def frame(self) -> HostRoll:
        """Where they sound."""
        if self.grid.timing == "authors":
            return (self._cells[0] >= _SOUNDS).astype(np.float32)
        return self._spans(self._onset, self._offset, self._key, self.grid.pitches)

    @functools.cached_property
    def velocity(self) -> HostRoll | None:
        """It is learned and read only at onsets, and only the authors' labels hold it anywhere else."""
        if not self.has_velocities:
            return None
        if self.grid.timing == "authors":
            return self._cells[1] / np.float32(VELOCITY_SCALE)
        heights = self.notes.velocity[self.near] / VELOCITY_SCALE
        return _finished(
            self._impulses(self._onset, heights) / np.maximum(self._impulses(self._onset), 1e-12)
        )

    @functools.cached_property
    def held(self) -> HostRoll | None:
        """Where keys are down."""
        if self.notes.release is None:
            return None
        times = self._on_grid(self.notes.onset[self.near], self.notes.release[self.near])
        return self._spans(*times, self._key, self.grid.pitches)

    @functools.cached_property
    def pedal(self) -> HostRoll | None:
        """Where the sustain pedal is down. It is one column wide."""
        if self.notes.pedal is None:
            return None
        return self._spans(*self._on_grid(*self.notes.pedal.T), np.zeros(len(self.notes.pedal), int), 1)

    @functools.cached_property
    def seated_frame(self) -> HostRoll:
        """Like `frame`, with each bent note on its seat, which `curves` explains."""
        if self.notes.bends is None:
            return self.frame
        roll, cells = np.zeros((self.frames, self.grid.pitches), np.float32), self._curves
        inside, place = self._places(cells.seat)
        np.add.at(roll, place, cells.cover[inside])
        return np.minimum(roll, 1)

    @functools.cached_property
    def seated_offset(self) -> HostRoll:
        """Like `offset`, on each note's last seat."""
        if self.notes.bends is None:
            return self.offset
        last = np.searchsorted(self._curves.note, np.arange(len(self.near)), "right") - 1
        key = np.clip(self._curves.seat[last] - self.grid.lowest, 0, self.grid.pitches - 1)
        return _finished(_impulses(self._offset, key, (self.frames, self.grid.pitches)))

    @functools.cached_property
    def bend(self) -> HostRoll | None:
        """On and beside each seat, the semitones from that key to the pitch, plus `NO_BEND`. Elsewhere 0."""
        if self.notes.bends is None:
            return None
        roll, cells = np.zeros((self.frames, self.grid.pitches), np.float32), self._curves
        for key in (cells.seat - 1, cells.seat + 1, cells.seat):  # a note's own seat is written last
            inside, place = self._places(key, cells.cover >= 0.5)
            away = (cells.pitch + self._detuning - key)[inside]
            roll[place] = NO_BEND + np.clip(away, -curves.WIDEST, curves.WIDEST)
        return roll

    @functools.cached_property
    def _curves(self) -> curves.Cells:
        return curves.cells(self.notes, self.near, self.start, self.grid.seconds)

    def _places(
        self, pitch: Int[np.ndarray, " cell"], wanted: np.ndarray | bool = True
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Which of the curves' cells lie in a roll if they are put at these pitches, and where."""
        frame, key = self._curves.frame, pitch - self.grid.lowest
        inside = wanted & (frame >= 0) & (frame < self.frames) & (key >= 0) & (key < self.grid.pitches)
        return inside, (frame[inside], key[inside])

    @functools.cached_property
    def _cells(self) -> tuple[Int[np.ndarray, "time pitch"], Int[np.ndarray, "time pitch"]]:
        """Each cell's state and velocity in the authors' labels."""
        states, velocities = np.zeros((2, self.frames + 2, self.grid.pitches), np.uint8)
        # A row more at either end collects all that is earlier or later.
        rows = np.clip([self._onset, self._offset], -1, self.frames).astype(int) + 1
        for begin, end, key, velocity in np.vstack(
            [rows, self._key, self.notes.velocity[self.near]]
        ).T.tolist():
            states[begin:end, key], velocities[begin:end, key] = _SOUNDS, velocity
            states[begin, key] = _BEGINS
            states[end, key] = _ENDS
        return states[1:-1], velocities[1:-1]

    def _on_grid(self, begin: Times, end: Times) -> tuple[Times, Times]:
        if self.grid.timing == "authors":
            # Counted from the recording's first frame, and by their very product: both decide which way a
            # time goes that lies halfway between two frames.
            skipped = round(self.start / self.grid.seconds)
            origin = round(self.start - skipped * self.grid.seconds, 9)
            return tuple(np.rint((np.array([begin, end]) - origin) * (1 / self.grid.seconds)) - skipped)
        # Rounded, so that a time on the grid stays on it.
        begin, end = ((np.array([begin, end]) - self.start) / self.grid.seconds).round(9)
        if self.grid.timing == "rounded":
            return np.rint(begin), np.maximum(np.rint(end), np.rint(begin) + 1)
        return (np.ceil(begin), np.ceil(end)) if self.grid.timing == "instant" else (begin, end)

    def _impulses(self, times: Times, heights: np.ndarray | float = 1.0) -> HostRoll:
        return _impulses(times, self._key, (self.frames, self.grid.pitches), heights)

    def _spans(self, begin: Times, end: Times, column: np.ndarray, width: int) -> HostRoll:
        if (
            self.frames == 1 and self.grid.timing != "fractional"
        ):  # Thickstun's batches have hundreds of these
            roll = np.zeros((1, width), np.float32)
            roll[0, column[(begin <= 0) & (end > 0)]] = 1
            return roll
        # A fractional frame holds the share of its own span, from half a frame early, that is covered.
        lead = 0.5 if self.grid.timing == "fractional" else 0.0
        times, signs = np.concatenate([begin, end]) + lead, np.repeat([1.0, -1.0], len(begin))
        return _finished(np.cumsum(_impulses(times, np.tile(column, 2), (self.frames, width), signs), axis=0))


class Target(NamedTuple):
    """A roll that a batch holds for a model to learn."""

    width: int
    make: Callable[[Labels], HostRoll | None]


def to_rolls(notes: Notes, grid: Grid, frames: int, start: float = 0.0) -> HostRolls:
    """The four rolls that any notes have."""
    labels = Labels(notes, grid, frames, start)
    return {name: getattr(labels, name) for name in ROLL_NAMES}


def _impulses(
    times: Times, column: np.ndarray, shape: tuple[int, int], heights: np.ndarray | float = 1.0
) -> HostRoll:
    """With a row more at either end, which collects all that is earlier or later."""
    before = np.floor(times)
    rows = np.minimum(np.maximum([before, before + 1], -1), shape[0]).astype(int) + 1
    shares = np.multiply([1 - (times - before), times - before], heights)
    roll = np.bincount((rows * shape[1] + column).ravel(), shares.ravel(), (shape[0] + 2) * shape[1])
    return roll.reshape(-1, shape[1])


def _finished(roll: HostRoll) -> HostRoll:
    return np.clip(roll[1:-1], 0, 1).astype(np.float32)
