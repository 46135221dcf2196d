"""Which families play in a recording, and which of them plays each note."""

import numpy as np
from jaxtyping import Bool, Float, Int

from amt_jax.codecs.band_targets import TELLING_SECONDS
from amt_jax.codecs.rolls import Grid, HostRolls
from amt_jax.notes.general_midi import FAMILIES

Shares = Float[np.ndarray, "note family"]  # the probability that each family plays a note
Seconds = Float[np.ndarray, " note"]

_FAINT = 0.03
_KEY_STRIDE = 2**32  # more than any recording's frames
_DOUBT = 0.02  # no note rules a family out by more than this
_MARGIN = 1.5  # nats by which any instrument's odd notes sound like another family's
_LEAST_GAIN = 8.0  # nats in all, which a further family must gain
_SURE = 0.9
_NEIGHBOURS = 24  # notes to either side, among which a line may go on
_CHORD_SECONDS = 0.04
_GAP_SECONDS, _LEAP = 0.6, 12  # a rest, and semitones, that each weaken a line by a factor of e
_STAYING = 0.9  # the chance that a line with no rest or leap keeps its instrument
_REACH = 8  # notes along a line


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

    def shares(self, onset: Seconds, offset: Seconds, pitch: Int[np.ndarray, " note"]) -> Shares:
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


def heard_families(shares: Shares, cost: float) -> Bool[np.ndarray, " family"]:
    """The fewest that explain the notes: the least needed goes, until all are worth their `cost`."""
    playing, fit = np.ones(len(FAMILIES), bool), np.log(shares + _DOUBT)
    while playing.sum() > 1:
        families = np.flatnonzero(playing)
        *_, second, best = np.sort(fit[:, families]).T
        # Narrow leads only settle a tie.
        leads = np.maximum(best - second - _MARGIN, 1e-3 * (best - second))
        gains = np.bincount(fit[:, families].argmax(axis=1), leads, len(families))
        if gains.min() > max(cost * len(shares), _LEAST_GAIN):
            break
        playing[families[gains.argmin()]] = False
    return playing


def along_lines(shares: Shares, onset: Seconds, offset: Seconds, pitch: Float[np.ndarray, " note"]) -> Shares:
    """Each note's shares, given those before and after it in its line, which seldom changes hands."""
    own = _normalised(shares + _DOUBT)
    first, second, closeness = _successions(onset, offset, pitch)
    staying, belief = _STAYING * closeness[:, None], own
    for sender, receiver in ((first, second), (second, first)):
        message = np.ones_like(own)
        for _ in range(_REACH):
            message[receiver] = staying * _normalised(own * message)[sender] + (1 - staying) / len(FAMILIES)
        belief = belief * message
    return _normalised(belief)


def assign(
    shares: Shares, in_line: Shares, playing: Bool[np.ndarray, " family"]
) -> Bool[np.ndarray, "note family"]:
    """Of those that play, all that surely play a note, as two do in unison; or else the likeliest."""
    sure = playing & (shares > _SURE)
    likeliest = np.eye(len(playing), dtype=bool)[np.argmax(in_line * playing, axis=1)]
    return np.where(sure.any(axis=1, keepdims=True), sure, likeliest)


def _successions(
    onset: Seconds, offset: Seconds, pitch: Float[np.ndarray, " note"]
) -> tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"], Float[np.ndarray, " pair"]]:
    """Of notes in order, the pairs in which each is the other's closest in time and pitch, and how close."""
    notes, steps = np.arange(len(onset)), np.arange(1, _NEIGHBOURS + 1)

    def closeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        gap, leap = np.abs(onset[second] - offset[first]), np.abs(pitch[second] - pitch[first])
        return np.exp(-gap / _GAP_SECONDS - leap / _LEAP) * (onset[second] - onset[first] > _CHORD_SECONDS)

    later, earlier = np.minimum(notes[:, None] + steps, notes[-1]), np.maximum(notes[:, None] - steps, 0)
    following = later[notes, closeness(notes[:, None], later).argmax(axis=1)]
    preceding = earlier[notes, closeness(earlier, notes[:, None]).argmax(axis=1)]
    first = notes[preceding[following] == notes]
    return first, following[first], closeness(first, following[first])


def _normalised(shares: Shares) -> Shares:
    return shares / shares.sum(axis=1, keepdims=True)
