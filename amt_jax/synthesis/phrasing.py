"""How a player shapes each note: its intonation, vibrato, glides, attack and swell."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.notes.notes import Notes

Curve = Float[np.ndarray, " time"]

_STEP_SECONDS = 0.004
_BEND_SECONDS = 0.016  # between the rows of a label
_TOUCHING_SECONDS = 0.025  # between two notes that can be slurred
_CROSSFADE_SECONDS = 0.04
_BENDABLE_SECONDS = 0.45
_BENDS = (2, 2, 2, 2, 1, 1, 0.5, 3, 4, 5, -1, -2, -3)  # semitones


@dataclasses.dataclass(frozen=True)
class Style:
    """One player's habits. Intervals are in semitones, and times in seconds."""

    intonation: float = 0.0  # the deviation of a note's centre
    drift: float = 0.0  # and of its course
    vibrato: float = 0.0  # either way
    vibrato_hertz: float = 5.5
    slurring: float = 0.0  # the chance that a note is joined to one that it touches
    glide: float = 0.01
    scoop: float = 0.0  # from below, into a note that is not slurred
    attack: float = 0.002
    release: float = 0.08
    swell_db: float = 0.0
    bending: float = 0.0  # the chance that a long note is bent to another pitch, or slides there
    fall: float = 0.0  # at the end of a note that is not slurred on

    @classmethod
    def draw(cls, family: str, rng: np.random.Generator) -> "Style":
        """A player of one of the families in `RANGES`."""
        return cls(**{name: rng.uniform(*limits) for name, limits in RANGES[family].items()})


_SUSTAINED = {"vibrato_hertz": (4.5, 7), "slurring": (0.2, 1), "release": (0.03, 0.14), "swell_db": (0.5, 4)}
RANGES: dict[str, dict[str, tuple[float, float]]] = {
    "plucked": {"intonation": (0.01, 0.07), "release": (0.04, 0.2), "slurring": (-0.3, 0.15)},
    "fretted": {
        **{"intonation": (0.01, 0.13), "release": (0.03, 0.2), "slurring": (-0.3, 0.15)},
        **{"vibrato": (-0.6, 0.4), "vibrato_hertz": (4, 7), "bending": (0, 1)},
    },
    "organ": {
        "intonation": (0, 0.03),
        "vibrato": (-0.2, 0.15),
        "release": (0.01, 0.08),
        "attack": (0.002, 0.03),
    },
    "electronic": {
        **{"intonation": (0, 0.25), "vibrato": (-1, 1.3), "vibrato_hertz": (4, 7.5), "slurring": (-1, 1)},
        **{"glide": (0.005, 0.07), "attack": (0.002, 0.04), "release": (0.005, 0.12), "bending": (-0.4, 0.5)},
    },
    "bowed": {
        **_SUSTAINED,
        **{"intonation": (0.03, 0.14), "drift": (0.01, 0.06), "vibrato": (-0.1, 0.5), "glide": (0.01, 0.07)},
        **{"scoop": (0, 0.25), "attack": (0.01, 0.09), "slurring": (0, 0.8)},
    },
    "blown": {
        **_SUSTAINED,
        **{
            "intonation": (0.03, 0.13),
            "drift": (0.01, 0.05),
            "vibrato": (-0.2, 0.22),
            "glide": (0.005, 0.03),
        },
        **{"scoop": (0, 0.3), "attack": (0.005, 0.07)},
    },
    "sung": {
        **_SUSTAINED,
        **{"intonation": (0.06, 0.22), "drift": (0.04, 0.16), "vibrato": (-0.3, 1.1), "glide": (0.05, 0.15)},
        **{"scoop": (0, 1.8), "attack": (0.015, 0.07), "slurring": (0.6, 1), "fall": (0, 1.5)},
    },
}


class Gesture(NamedTuple):
    """A note as it is played. The curves run from just before its onset until it has died away."""

    onset: float
    offset: float
    key: int
    velocity: int
    slurred: bool  # from the note before
    time: Curve
    pitch: Curve
    gain: Curve


def as_notes(played: Sequence[Gesture], programs: Sequence[int]) -> Notes:
    """The labels of what was played, with each note's pitch curve as its bends."""
    bends = [np.zeros((0, 3))]
    for index, note in enumerate(played):
        times = np.arange(note.onset, note.offset - 1e-6, _BEND_SECONDS)
        semitones = np.interp(times + _BEND_SECONDS / 2, note.time, note.pitch - note.key)
        bends.append(np.column_stack([np.full(len(times), index), times, semitones]))
    return Notes(
        *np.reshape([note[:4] for note in played], (-1, 4)).T, program=programs, bends=np.vstack(bends)
    )


def lines(notes: Notes) -> list[Notes]:
    """Shares the notes out among lines that each sound one at a time, and move as little as they can."""
    found: list[list[int]] = []
    for index, (onset, pitch) in enumerate(zip(notes.onset, notes.pitch, strict=True)):
        free = [line for line in found if notes.offset[line[-1]] <= onset + _TOUCHING_SECONDS]
        if not free:
            found.append([index])
        else:
            min(free, key=lambda line: abs(notes.pitch[line[-1]] - pitch)).append(index)
    return [notes[line] for line in found]


def gestures(line: Notes, style: Style, rng: np.random.Generator) -> Iterator[Gesture]:
    steps = np.diff(line.pitch)
    joinable = (line.onset[1:] - line.offset[:-1] < _TOUCHING_SECONDS) & (steps != 0) & (np.abs(steps) <= 12)
    slurred = [False, *(joinable & (rng.random(len(steps)) < style.slurring)), False]
    centres = line.pitch + np.clip(rng.normal(0, style.intonation, len(line)), -0.38, 0.38)
    glides = style.glide * rng.lognormal(0, 0.3, len(line) + 1)
    for i, (onset, offset) in enumerate(zip(line.onset, line.offset, strict=True)):
        end = line.onset[i + 1] if slurred[i + 1] else offset
        time = np.arange(
            max(onset - _CROSSFADE_SECONDS / 2, 0), end + 2 * style.release + 0.03, _STEP_SECONDS
        )
        since, left = time - onset, end - time
        pitch = centres[i] + _wavering(since, style, rng)
        if style.bending > 0 and not slurred[i + 1] and end - onset > _BENDABLE_SECONDS:
            pitch += _bend(since, end - onset, rng) * (rng.random() < style.bending)
        if style.fall and not slurred[i + 1]:
            pitch -= (
                style.fall * rng.uniform(-0.3, 1) * np.exp(-np.maximum(left, 0) / rng.uniform(0.02, 0.05))
            )
        if slurred[i]:
            pitch += (centres[i - 1] - centres[i]) * _rising(-since / glides[i])
            rise = _rising(since / _CROSSFADE_SECONDS) ** 0.5
        else:
            pitch -= (
                style.scoop * rng.uniform(-0.3, 1) * np.exp(-np.maximum(since, 0) / rng.uniform(0.02, 0.06))
            )
            attack = min(style.attack * rng.lognormal(0, 0.4), (end - onset) / 2)
            rise = np.clip((since + _STEP_SECONDS) / (attack or 1e-12), 0, 1)  # it may be slurred on at once
        if slurred[i + 1]:
            pitch += (centres[i + 1] - centres[i]) * _rising(-left / glides[i + 1])
            fall = _rising(left / _CROSSFADE_SECONDS) ** 0.5
        else:
            fall = 10 ** (1.5 * np.minimum(left - style.release / 5, 0) / style.release)
        swell = np.interp(since, np.linspace(0, end - onset + 0.3, 4), rng.normal(0, style.swell_db, 4))
        gain = rise * fall * 10 ** (swell / 20) * line.velocity[i] / 127
        yield Gesture(onset, offset, int(line.pitch[i]), int(line.velocity[i]), slurred[i], time, pitch, gain)


def _wavering(since: Curve, style: Style, rng: np.random.Generator) -> Curve:
    """Vibrato that grows in, over a slow drift."""
    depth = max(style.vibrato, 0) * rng.uniform(0.4, 1.2) * np.clip(since / rng.uniform(0.01, 0.5), 0, 1)
    cycles = since * style.vibrato_hertz * rng.uniform(0.92, 1.08) + rng.random()
    knots = np.arange(since[0], since[-1] + 0.15, 0.15)
    return depth * np.sin(2 * np.pi * cycles) + np.interp(
        since, knots, rng.normal(0, style.drift, len(knots))
    )


def _bend(since: Curve, length: float, rng: np.random.Generator) -> Curve:
    """To another pitch, more slowly than a slur goes, and at times back again."""
    seconds = min(rng.uniform(0.12, 0.5), length / 2)
    middle = rng.uniform(0.12, 0.6 * (length - seconds)) + seconds / 2
    back = rng.uniform(middle + seconds, middle + seconds + 2 * length)
    ramp = _rising if rng.random() < 0.5 else lambda x: np.clip(x + 0.5, 0, 1)
    return rng.choice(_BENDS) * (ramp((since - middle) / seconds) - ramp((since - back) / seconds))


def _rising(x: Curve) -> Curve:
    """From 0 at -1/2 smoothly to 1 at 1/2."""
    return 0.5 + 0.5 * np.sin(np.pi * np.clip(x, -0.5, 0.5))
