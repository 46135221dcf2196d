"""Generated piano music: two hands, each playing one figure after another over shared chords."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from amt_jax.notes.notes import LOWEST_KEY, Notes
from amt_jax.synthesis.keyboard import HIGHEST_KEY

SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 11), (0, 2, 3, 5, 7, 8, 10))
BEATS_PER_BAR = 4
BARS_PER_PHRASE = 2
SHORTEST_SECONDS = 0.04
KEY_RETURN_SECONDS = 0.02

# Start and length in beats, and steps of the scale above the root of the bar's chord.
Figure = Iterator[tuple[float, float, int]]


def _melody(rng: np.random.Generator) -> Figure:
    beat, step = 0.0, int(rng.choice([0, 2, 4]))
    while beat < BEATS_PER_BAR:
        length = float(rng.choice([0.25, 0.5, 0.5, 1, 1, 1.5]))
        yield beat, length, step
        beat, step = beat + length, step + int(rng.choice([-3, -2, -1, -1, 1, 1, 2, 3]))


def _run(rng: np.random.Generator) -> Figure:
    stride = int(rng.choice([-2, -1, 1, 2]))
    for i in range(14):
        yield i / 4, 1 / 4, stride * (i - 7)


def _trill(rng: np.random.Generator) -> Figure:
    count = 2 * int(rng.integers(3, 8))
    for i in range(count):
        yield i / 5, 1 / 5, 1 - i % 2
    yield count / 5, 1, 2


def _repeats(rng: np.random.Generator) -> Figure:
    per_beat = int(rng.integers(2, 5))
    for i in range(3 * per_beat):
        yield i / per_beat, 1 / per_beat, 4


def _chords(rng: np.random.Generator) -> Figure:
    length = int(rng.choice([1, 2, 4]))
    for beat in range(0, BEATS_PER_BAR, length):
        for step in rng.choice([0, 2, 4, 6, 7, 9], rng.integers(2, 5), replace=False):
            yield beat, length, int(step)


def _arpeggio(rng: np.random.Generator) -> Figure:
    steps = rng.permutation([2, 4, 7, 9])[:3].tolist()
    length = float(rng.choice([0.5, 2]))  # fingers alone, or the pedal
    for i, step in enumerate(2 * [0, *steps]):
        yield i / 2, length, step


def _bass(rng: np.random.Generator) -> Figure:
    for beat, step in ((0, 0), (2, int(rng.choice([-3, 2, 4])))):
        yield beat, 2, step
        if rng.random() < 0.5:
            yield beat, 2, step - 7


@dataclasses.dataclass(frozen=True)
class _Hand:
    figures: tuple
    keys: tuple[int, int]
    accent: int


HANDS = (
    _Hand((_bass, _bass, _chords, _arpeggio, _arpeggio, _run), (LOWEST_KEY + 2, 60), -6),
    _Hand((_melody, _melody, _melody, _chords, _run, _trill, _repeats), (56, HIGHEST_KEY - 2), 6),
)


def _phrase(rng: np.random.Generator, beat: float) -> Iterator[tuple[float, float, int, float]]:
    """Onset, length, pitch and velocity of a few bars in one key and at one dynamic."""
    tonic, scale = int(rng.integers(12)), SCALES[rng.integers(len(SCALES))]
    dynamic, swell = rng.uniform(35, 100), rng.uniform(-2, 2)
    for bar in range(BARS_PER_PHRASE):
        degree = int(rng.choice([0, 0, 1, 3, 4, 4, 5]))
        for hand in HANDS:
            octave = round((rng.uniform(*hand.keys) - tonic - scale[degree]) / 12)
            touch = rng.choice([0.5, 0.9, 1.0, 1.05])
            for start, length, step in hand.figures[rng.integers(len(hand.figures))](rng):
                start += bar * BEATS_PER_BAR
                octaves, index = divmod(degree + step, len(scale))
                pitch = tonic + 12 * (octave + octaves) + scale[index]
                velocity = rng.normal(dynamic + hand.accent + swell * start, 8)
                yield start * beat + rng.uniform(0, 0.02), length * beat * touch, pitch, velocity


def compose(seed: int, seconds: float) -> Notes:
    """Music that fits inside `seconds`, in which no key is struck while it is still down."""
    rng = np.random.default_rng(seed)
    played = []
    time = rng.uniform(0, min(0.3, seconds / 4))
    while time < seconds:
        beat = 60 / rng.uniform(70, 150)
        played += [(time + onset, *rest) for onset, *rest in _phrase(rng, beat)]
        time += beat * (BARS_PER_PHRASE * BEATS_PER_BAR + rng.choice([0, 0, 1]))

    # Going backwards, each note learns when its key must be free again.
    free_by: dict[float, float] = dict.fromkeys(range(LOWEST_KEY, HIGHEST_KEY + 1), seconds)
    kept = []
    for onset, length, pitch, velocity in sorted(played, reverse=True):
        offset = min(onset + length, free_by.get(pitch, 0))
        if offset - onset >= SHORTEST_SECONDS:
            kept.append((onset, offset, pitch, np.clip(velocity, 10, 127)))
            free_by[pitch] = onset - KEY_RETURN_SECONDS
    onsets, offsets, pitches, velocities = np.reshape(kept[::-1], (-1, 4)).T
    return Notes(onsets, offsets, pitches, velocities.round())
