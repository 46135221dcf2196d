"""Runs the bundled beat model on a piece."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from amt_jax.notation import weights
from amt_jax.notation.autocorrelation import echoes_of
from amt_jax.notation.features import Features
from amt_jax.notation.network import BeatModel, PulseModel
from amt_jax.notation.outputs import NOTE_HEADS, as_hints


@dataclasses.dataclass(frozen=True)
class Evidence:
    """Log-probabilities, for the heads that `outputs` describes."""

    phase: Float[np.ndarray, "chord _"]
    count: Float[np.ndarray, "chord _"]
    metre: Float[np.ndarray, "chord _"]
    period: Float[np.ndarray, "chord _"]
    joined: Float[np.ndarray, "chord 2"]
    staff: Float[np.ndarray, "note 2"]
    ending: Float[np.ndarray, "note _"]


def weigh(
    features: Features, metre: Int[np.ndarray, "#chord"], period: Float[np.ndarray, "#chord"]
) -> Evidence:
    """The last two are hints, as `as_hints` takes them."""
    notes, chords = len(features.notes), len(features.chords)
    hints = as_hints(np.broadcast_to(metre, chords), np.broadcast_to(period, chords))
    found = _apply(
        _bundled("beats"),
        _padded(features.notes),
        _padded(features.chord_of.astype(np.int32), 2**30),
        *map(_padded, (features.chords, hints, np.ones((chords, 1), np.float32))),
    )
    return Evidence(**{x: np.asarray(found[x])[0, : notes if x in NOTE_HEADS else chords] for x in found})


def pulse_of(features: Features) -> Float[np.ndarray, "passage period metre"]:
    """Log-probabilities, for each passage of `echoes.PASSAGE` chords."""
    echoes = echoes_of(features)
    return np.asarray(_apply_pulse(_bundled("pulse"), _padded(echoes, least=128)[0]))[: len(echoes)]


def _padded(values: np.ndarray, filler: int = 0, least: int = 512) -> np.ndarray:
    """A batch of one, of a length that many pieces share, so that it is seldom compiled."""
    padded = np.full((1, max(least, 1 << len(values).bit_length()), *values.shape[1:]), filler, values.dtype)
    padded[0, : len(values)] = values
    return padded


@functools.cache
def _bundled(name: str) -> Any:
    """On the CPU, unless JAX is kept from it: an accelerator gains nothing on one long recurrence."""
    has_cpu = "cpu" in (jax.config.values["jax_platforms"] or "cpu")
    device = jax.local_devices(backend="cpu")[0] if has_cpu else None
    return jax.device_put(weights.read_weights(weights.FOLDER / f"{name}.safetensors"), device)


@jax.jit
def _apply_pulse(variables: Any, echoes: np.ndarray) -> jax.Array:
    guesses: Any = PulseModel().apply(variables, echoes)
    return jax.nn.log_softmax(guesses.mean(axis=0), axis=(-2, -1))


@jax.jit
def _apply(variables: Any, *inputs: np.ndarray) -> dict[str, jax.Array]:
    return jax.tree.map(jax.nn.log_softmax, BeatModel().apply(variables, *inputs))
