"""Splits and transcribers that are made from notes alone."""

import types

import numpy as np

from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import Grid, to_rolls
from amt_jax.data.datasets import Split
from amt_jax.inference.activations import Activations

GRID, FRAMES = Grid(0.032), 100


def split_of(labels):
    """A recording for each name."""
    common = {"has_audio": True, "has_notes": True, "has_velocities": True, "audio": lambda *_: np.zeros(1)}
    recordings = [
        types.SimpleNamespace(name=name, seconds=FRAMES * GRID.seconds, notes=lambda x=notes: x, **common)
        for name, notes in labels.items()
    ]
    return Split("made", 16_000, "", "sounding", recordings)


def pending(activations):
    return types.SimpleNamespace(activations=lambda progress: activations)


def hearing(heard, rule="onsets"):
    """A transcriber that gives each of these notes, or rolls, in turn, and fails if it is run once more."""
    turns = iter(heard)

    def each(sources, rate):
        for _ in sources:
            rolls = turn if isinstance(turn := next(turns), dict) else to_rolls(turn, GRID, FRAMES)
            yield pending(Activations(rolls, GRID, transcriber.decoding))

    transcriber = types.SimpleNamespace(
        pipeline=types.SimpleNamespace(grid=GRID, gives_rolls=True),
        decoding=Decoding(rule),
        each=each,
        compile_together=lambda: None,
    )
    return transcriber
