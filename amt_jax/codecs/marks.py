"""The rules that find where notes start and stop in a stretch of rolls."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import HostRoll, HostRolls

Mask = Bool[np.ndarray, "time pitch"]

_DEFAULT_VELOCITY = 0.5
_A_NOTE_OF_ITS_OWN = 0.7  # an onset's mass, beside a stronger one

# A rule marks starts and stops, each with its shift from the frame's centre and its strength: a start's
# velocity, and for a stop 1 if an offset was heard and 0 if the note only faded.
Marks = tuple[Mask, HostRoll | float, HostRoll | Mask | float]


def _runs(rolls: HostRolls, decoding: Decoding) -> tuple[Marks, Marks]:
    active = rolls["frame"] > decoding.frame_threshold
    return (_rises(active), 0.0, _DEFAULT_VELOCITY), (_rises(~active), 0.0, 0.0)


def _onsets(rolls: HostRolls, decoding: Decoding) -> tuple[Marks, Marks]:
    struck = rolls["onset"] > decoding.onset_threshold
    active = struck | (rolls["frame"] > decoding.frame_threshold)
    velocity = _velocity(rolls, struck.astype(np.float32))
    return (_rises(struck), 0.0, velocity), (_rises(~active), 0.0, 0.0)


def _peaks(rolls: HostRolls, decoding: Decoding) -> tuple[Marks, Marks]:
    struck, onset_shift = centres(rolls["onset"], decoding.onset_threshold)
    released, offset_shift = centres(rolls["offset"], decoding.offset_threshold)
    # The offset that comes with a key struck again belongs to the note before.
    released &= ~(_earlier(struck) | struck | _later(struck))
    faded, fade_shift, _ = _fading(rolls["frame"], decoding.frame_threshold, struck)
    # The next frame's fading may lie before this frame's offset, and then it is what ends the note.
    next_fade = np.where(_later(faded), _later(np.asarray(fade_shift, np.float64)) + 1, np.inf)
    stops = (released | faded, np.where(released, np.minimum(offset_shift, next_fade), fade_shift), released)
    return (struck, onset_shift, _velocity(rolls, rolls["onset"])), stops


def _wavering(rolls: HostRolls, decoding: Decoding) -> tuple[Marks, Marks]:
    """A pitch between two keys splits its onset between them, so the stronger takes the other's share."""
    onset = rolls["onset"]
    mass = _earlier(onset) + onset + _later(onset)
    strongest = (mass > _below(mass)) & (mass >= _above(mass))
    gathered = np.where(strongest, _below(onset) + onset + _above(onset), onset * (mass > _A_NOTE_OF_ITS_OWN))
    return _peaks({**rolls, "onset": gathered}, decoding)


class Rule(NamedTuple):
    find: Callable[[HostRolls, Decoding], tuple[Marks, Marks]]
    rolls: set[str]  # that it needs
    delay: int = 1  # the later frames that a start depends on; a stop depends on one more


RULES = {
    "runs": Rule(_runs, {"frame"}),
    "onsets": Rule(_onsets, {"onset", "frame"}),
    "peaks": Rule(_peaks, {"onset", "offset", "frame"}),
    "wavering": Rule(_wavering, {"onset", "offset", "frame"}, delay=2),
}


def key_rises(rolls: HostRolls, decoding: Decoding, struck: Mask) -> Marks:
    return _fading(rolls["held"], decoding.held_threshold, struck)


def pedal_moves(rolls: HostRolls, decoding: Decoding) -> Marks:
    """Where the pedal crosses its threshold, with a strength of 1 on the way down."""
    depth = rolls["pedal"] - decoding.pedal_threshold
    down = depth > 0
    return down != _earlier(down), -np.abs(depth) / (np.abs(depth - _earlier(depth)) + 1e-9), 1.0 * down


def _fading(roll: HostRoll, threshold: float, struck: Mask) -> Marks:
    faded = _rises(~(struck | _earlier(struck) | (roll > threshold)))
    return faded, np.clip(_earlier(roll) + roll - 1.5, -0.9, 0.5), 0.0


def centres(roll: HostRoll, threshold: float | np.ndarray) -> tuple[Mask, HostRoll]:
    """Peaks that, with their neighbours, hold more than `threshold`, and their centres of mass."""
    before, after = _earlier(roll), _later(roll)
    mass = before + roll + after
    return (roll > before) & (roll >= after) & (mass > threshold), (after - before) / np.maximum(mass, 1e-9)


def _velocity(rolls: HostRolls, weight: HostRoll) -> HostRoll | float:
    return mean_around(rolls["velocity"], weight) if "velocity" in rolls else _DEFAULT_VELOCITY


def mean_around(roll: HostRoll, weight: HostRoll) -> HostRoll:
    """The weighted mean of each frame and its two neighbours."""
    total, weights = (_earlier(x) + x + _later(x) for x in (roll * weight, weight))
    return total / np.maximum(weights, 1e-9)


def _rises(mask: Mask) -> Mask:
    return mask & ~_earlier(mask)


def _earlier(roll: np.ndarray) -> np.ndarray:
    return np.roll(roll, 1, axis=0)  # what wraps around reaches no settled mark


def _later(roll: np.ndarray) -> np.ndarray:
    return np.roll(roll, -1, axis=0)


def _below(roll: HostRoll) -> HostRoll:
    return np.pad(roll, ((0, 0), (1, 0)))[:, :-1]


def _above(roll: HostRoll) -> HostRoll:
    return np.pad(roll, ((0, 0), (0, 1)))[:, 1:]
