"""Choices that should seldom change: of metre, tempo, key, clef and loudness."""

import numpy as np
from jaxtyping import Float, Int


def steadiest(
    costs: Float[np.ndarray, "step choice"], change: float | Float[np.ndarray, "*step choice choice"]
) -> Int[np.ndarray, " step"]:
    """The choice at each step that costs least in all, when going from one to another costs `change`."""
    count = costs.shape[1]
    moves, total = np.broadcast_to(change * (1 - np.eye(count)), (len(costs), count, count)), np.zeros(count)
    came_from = np.zeros(costs.shape, np.int16)
    for step, cost in enumerate(costs):
        ways = total[:, None] + moves[step]
        came_from[step], total = ways.argmin(axis=0), ways.min(axis=0) + cost
    return traced_back(came_from, int(total.argmin()))


def traced_back(came_from: Int[np.ndarray, "step choice"], last: int) -> Int[np.ndarray, " step"]:
    path = np.full(len(came_from), last)
    for step in range(len(path) - 1, 0, -1):
        path[step - 1] = came_from[step, path[step]]
    return path
