"""Which families play in a recording, and which of them plays each note."""

import numpy as np
from jaxtyping import Bool, Float, Int

from amt_jax.codecs.band_targets import TELLING_SECONDS
from amt_jax.codecs.rolls import Grid, HostRolls
from amt_jax.notes.general_midi import FAMILIES

Shares = Float[np.ndarray, "note family"]  # the probability that each family plays a note

_FAINT = 0.03
_KEY_STRIDE = 2**32  # more than any recording's frames
_DOUBT = 0.02  # no note rules a family out by more than this
_COST = 0.02  # nats for each note, which a further family must gain
_LEAST_GAIN = 8.0  # and nats in all
_NEIGHBOURS = 24  # notes to either side
_UNISON = 0.8


class Evidence:
    """The `family` roll wherever a key may sound. That is so little that a long recording's can be kept."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._frames = grid, 0
        self._places: list[Int[np.ndarray, " cell"]] = []
        self._rows: list[Float[np.ndarray, "cell family_and_weight"]] = []

    def add(self, block: HostRolls) -> None:
        weight = np.maximum(block["frame"], block["onset"])
        frame, key = np.nonzero(weight > _FAINT)
        families = block["family"].reshape(len(weight), len(FAMILIES), self._grid.pitches)[frame, :, key]
        self._places.append(key * _KEY_STRIDE + frame + self._frames)
        self._rows.append(np.column_stack([families, np.ones(len(key), "f")]) * weight[frame, key, None])
        self._frames += len(weight)

    def shares(
        self,
        onset: Float[np.ndarray, " note"],
        offset: Float[np.ndarray, " note"],
        pitch: Int[np.ndarray, " note"],
    ) -> Shares:
        """The mean over the beginning of each note."""
        order = np.argsort(places := np.concatenate(self._places))
        sums = np.pad(np.concatenate(self._rows)[order].cumsum(axis=0, dtype=float), ((1, 0), (0, 0)))
        frames = np.rint(np.divide([onset, np.minimum(offset, onset + TELLING_SECONDS)], self._grid.seconds))
        frames[1] = np.maximum(frames[1], frames[0] + 1)
        first, end = places[order].searchsorted(
            (pitch - self._grid.lowest) * _KEY_STRIDE + frames.astype(int)
        )
        total = sums[end] - sums[first]
        return total[:, :-1] / np.maximum(total[:, -1:], 1e-9)


def heard_families(shares: Shares, just_one: bool = False) -> Bool[np.ndarray, " family"]:
    """The fewest that explain the notes: the least needed goes, until all that are left are needed."""
    playing = np.ones(len(FAMILIES), bool)
    while playing.sum() > 1:
        without = [playing & (np.arange(len(playing)) != family) for family in np.flatnonzero(playing)]
        best = max(without, key=lambda fewer: _fit(shares, fewer))
        gain = _fit(shares, playing) - _fit(shares, best)
        if gain > max(_COST * len(shares), _LEAST_GAIN) and not just_one:
            break
        playing = best
    return playing


def assign(
    shares: Shares,
    onset: Float[np.ndarray, " note"],
    pitch: Float[np.ndarray, " note"],
    playing: Bool[np.ndarray, " family"],
) -> Bool[np.ndarray, "note family"]:
    """Who plays each note, of notes in order. One in doubt goes with its neighbours in time and pitch."""
    own = (shares + _DOUBT) * playing
    own /= own.sum(axis=1, keepdims=True)
    around = 0.5 * own
    for step in range(1, _NEIGHBOURS + 1):
        seconds, semitones = onset[step:] - onset[:-step], np.abs(pitch[step:] - pitch[:-step])
        nearness = np.exp(-seconds / 2 - semitones / 3)[:, None]
        around[step:] += nearness * own[:-step]
        around[:-step] += nearness * own[step:]
    likeliest = np.eye(len(playing), dtype=bool)[np.argmax(own * around, axis=1)]
    return likeliest | (playing & (shares > _UNISON))


def _fit(shares: Shares, playing: Bool[np.ndarray, " family"]) -> float:
    return float(np.log(shares[:, playing].max(axis=1) + _DOUBT).sum())
