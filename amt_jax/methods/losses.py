"""The losses that a head can name. Each leaves out the crops whose labels lack its target."""

from collections.abc import Callable

import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool

from amt_jax.errors import UsageError
from amt_jax.methods.method import Scalar
from amt_jax.models.layers import Roll
from amt_jax.models.pipeline import Pipeline

Known = Bool[Array, " batch"]


def cross_entropy(logits: Roll, target: Roll, known: Known) -> Scalar:
    return mean(optax.sigmoid_binary_cross_entropy(logits, target), known)


def mean_squared(output: Roll, target: Roll, known: Known) -> Scalar:
    return mean(optax.squared_error(output, target), known)


def summed_squared(output: Roll, target: Roll, known: Known) -> Scalar:
    """Half the squared error, summed over batch and notes, which Thickstun's learning rates assume."""
    return (optax.l2_loss(output, target).sum((1, 2)) * known).sum()


def squared_at_onsets(output: Roll, target: Roll, known: Known, onsets: Roll, level_weight: float) -> Scalar:
    """The squared error at the onsets, with each crop's mean error weighted by `level_weight`.

    A crop's overall loudness depends more on the microphone than on the player, so it may count less.
    """
    onsets, errors = onsets * known[:, None, None], output - target
    level = (onsets * errors).sum((1, 2), keepdims=True) / (onsets.sum((1, 2), keepdims=True) + 1e-9)
    return (onsets * ((errors - level) ** 2 + level_weight * level**2)).sum() / jnp.maximum(onsets.sum(), 1)


def mean(losses: Roll, known: Known) -> Scalar:
    return (losses.mean(tuple(range(1, losses.ndim))) * known).sum() / jnp.maximum(known.sum(), 1)


CRITERIA: dict[str, Callable[[Roll, Roll, Known], Scalar]] = {
    "cross_entropy": cross_entropy,
    "mean_squared": mean_squared,
    "summed_squared": summed_squared,
}


def require_probabilities(method: str, pipeline: Pipeline) -> None:
    if not (pipeline.gives_rolls and pipeline.heads["frame"].probability):
        raise UsageError(
            f"config.{method} does not suit this model, whose outputs are not probabilities of frames; "
            "disable it"
        )
