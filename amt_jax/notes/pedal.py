"""What the sustain pedal does."""

import bisect
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from jaxtyping import Float

Presses = Float[np.ndarray, "press 2"]  # when the pedal went down, and when it came up
Values = Float[np.ndarray, "move 3"]  # time, controller value, channel

CONTROLLER = 64
DOWN = 64  # the least value that counts as pressed


def sounding_ends(keys: Sequence[tuple[int, int]], changes: Sequence[int]) -> Iterator[int]:
    """A note released under the pedal sounds until the pedal lifts or its key is struck again.

    Args:
        keys: The ticks at which one key goes down and up, for each of its notes.
        changes: The ticks at which the pedal goes down, up, down and so on. It ends up.
    """
    strikes = sorted(start for start, _ in keys)
    for start, stop in keys:
        passed = bisect.bisect_right(changes, stop)  # at equal times the pedal moves first
        again = bisect.bisect_right(strikes, start)
        yield min([changes[passed], *strikes[again : again + 1]]) if passed % 2 else stop


def changes(values: Values, channel: float) -> Float[np.ndarray, " change"]:
    """When a channel's pedal goes down, up, down and so on."""
    time, value, _ = values[values[:, 2] == channel].T
    return time[np.diff(value >= DOWN, prepend=False)]


def presses(values: Values) -> Presses:
    """The stretches in which any channel's pedal is down."""
    return any_down(changes(values, channel).reshape(-1, 2) for channel in np.unique(values[:, 2]))


def any_down(pedals: Iterable[Presses]) -> Presses:
    """Several pedals as one. Two presses that touch stay two, as the dampers fell."""
    joined: list[list[float]] = []
    for down, up in sorted(press for pedal in pedals for press in pedal.tolist() if press[0] < press[1]):
        if joined and down < joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], up)
        else:
            joined.append([down, up])
    return np.reshape(joined, (-1, 2))


def values_until(values: Values, seconds: float) -> Values:
    """The moves from time 0 to `seconds`, when every pedal rises."""
    lifts = [[seconds, 0, channel] for channel in np.unique(values[:, 2])]
    values = np.maximum(np.vstack([values[values[:, 0] < seconds], *lifts]), 0)
    # Of the moves that now fall on time 0, only each channel's last says anything.
    early = np.flatnonzero(values[:, 0] == 0)
    last = dict(zip(values[early, 2], early, strict=True))
    return np.delete(values, np.setdiff1d(early, list(last.values())), axis=0)
