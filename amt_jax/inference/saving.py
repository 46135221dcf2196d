"""The outputs that are no note files: notes as sound, and a model's activations."""

from pathlib import Path

import numpy as np

from amt_jax.audio.decode import write_wav
from amt_jax.files import atomic_path
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import Grid, HostRolls

_PLAYBACK_RATE = 22_050
_NPZ_VERSION = 1


def save_playback(notes: Notes, path: Path) -> None:
    from amt_jax.synthesis.instruments import default_instrument

    write_wav(path, default_instrument().render(notes, _PLAYBACK_RATE), _PLAYBACK_RATE)


def save_activations(rolls: HostRolls, grid: Grid, start: float, path: Path) -> None:
    """Each roll as `[time, pitch]`, with the `times` of its rows and the `pitches` of its columns."""
    arrays = {
        **rolls,
        "times": start + np.arange(len(rolls["frame"])) * grid.seconds,
        "pitches": grid.lowest + np.arange(grid.pitches),
        "format_version": np.array(_NPZ_VERSION),
    }
    with atomic_path(path) as partial:
        np.savez(partial, allow_pickle=False, **arrays)
