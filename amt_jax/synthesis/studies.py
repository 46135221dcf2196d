"""Generated piano studies, of what performances seldom hold: the keyboard's ends, and fast repeats."""

from collections.abc import Iterator

import numpy as np

from amt_jax.notes.notes import LOWEST_KEY, Notes
from amt_jax.synthesis.compose import KEY_RETURN_SECONDS, compose
from amt_jax.synthesis.keyboard import HIGHEST_KEY

_REGISTERS = ((LOWEST_KEY, 36), (36, 90), (90, HIGHEST_KEY), (98, HIGHEST_KEY))
_CHORDS = ((0,), (0,), (0,), (0,), (0, -12), (0, -4), (0, -3, -8))
_ACCOMPANIED = 0.5

Stroke = tuple[float, float, int, float]  # onset, offset, pitch and velocity


def study(seed: int, seconds: float) -> Notes:
    """One passage after another, inside `seconds`. Half of the studies have other music beside them."""
    rng = np.random.default_rng(seed)
    rows: list[Stroke] = []
    time = rng.uniform(0, min(0.5, seconds / 4))
    while time < seconds:
        rows += _passage(time, rng)
        time = rows[-1][1] + rng.uniform(0.05, 0.6)
    if rng.random() < _ACCOMPANIED:
        other, taken = compose(seed, seconds), [pitch for _, _, pitch, _ in rows]
        other = other[~np.isin(other.pitch, taken)]
        rows += zip(other.onset, other.offset, other.pitch, other.velocity, strict=True)
    onset, offset, pitch, velocity = np.transpose(rows)
    kept = (offset <= seconds) & (pitch >= LOWEST_KEY)
    return Notes(onset[kept], offset[kept], pitch[kept], np.clip(velocity[kept], 15, 127).round())


def _passage(time: float, rng: np.random.Generator) -> Iterator[Stroke]:
    low, high = _REGISTERS[rng.integers(len(_REGISTERS))]
    chord, keys = _CHORDS[rng.integers(len(_CHORDS))], np.arange(low, high + 1)
    count, first = int(rng.integers(4, 16)), rng.integers(len(keys))
    repeats = rng.random() < (0.8 if len(keys) > 24 else 0.3)
    steps = np.zeros(count, int) if repeats else rng.choice([-5, -2, -1, 1, 1, 2, 3, 4], count)
    apart = 1 / (rng.uniform(5, 14) if repeats else rng.uniform(1.5, 9))
    touch, dynamic, unevenness = rng.uniform(0.4, 0.95), rng.uniform(35, 110), rng.uniform(0, 1)
    for key in keys[(first + np.cumsum(steps)) % len(keys)].tolist():
        length = apart * (1 + unevenness * rng.uniform(-0.1, 0.1))
        for interval in chord:
            held = min(touch * length, length - KEY_RETURN_SECONDS)
            yield time, time + held, key + interval, rng.normal(dynamic, 9 * unevenness)
        time += length
