"""The distributions that the authors' PyTorch models start from. LSTMs and batch norm always have theirs."""

import math
import re

import flax.linen as nn
import jax
from flax import traverse_util
from jaxtyping import PRNGKeyArray, PyTree

from amt_jax.models.diffroll import DiffRoll
from amt_jax.models.discriminator import Discriminator
from amt_jax.models.invariant_mel import InvariantOnMel
from amt_jax.models.onsets_frames import OnsetsFrames
from amt_jax.models.reconstruction import Reconstructor
from amt_jax.models.unet import UNetTranscriber, UNetWithOnsets

_FROM_PYTORCH = (
    *(OnsetsFrames, UNetTranscriber, UNetWithOnsets, InvariantOnMel, DiffRoll),
    *(Reconstructor, Discriminator),
)
_TRANSPOSED = re.compile(r"unet/up\d/(up|conv\d)")
_DIFFROLLS_LINEAR = re.compile(r"embeddings_\d|layers_\d+/step")  # `model.kaiming` serves its other layers


def as_the_authors(module: nn.Module, params: PyTree, key: PRNGKeyArray) -> PyTree:
    """Draws each layer's kernel and bias again, uniformly within one over the root of its fan-in.

    A module that has no PyTorch original keeps its weights.
    """
    if type(module) not in _FROM_PYTORCH:
        return params
    flat = traverse_util.flatten_dict(params, sep="/")
    for number, layer in enumerate(sorted(x.removesuffix("/kernel") for x in flat if x.endswith("/kernel"))):
        kernel_key, bias_key = jax.random.split(jax.random.fold_in(key, number))
        *taps, inputs, outputs = shape = flat[f"{layer}/kernel"].shape
        # For a transposed convolution, PyTorch counts the outputs.
        bound = (math.prod(taps) * (outputs if _TRANSPOSED.fullmatch(layer) else inputs)) ** -0.5
        if layer.startswith("attention/"):  # Kaiming's, by the fan-out
            flat[f"{layer}/kernel"] = jax.random.normal(kernel_key, shape) * (2 / outputs) ** 0.5
        elif not isinstance(module, DiffRoll) or _DIFFROLLS_LINEAR.fullmatch(layer):
            flat[f"{layer}/kernel"] = jax.random.uniform(kernel_key, shape, minval=-bound, maxval=bound)
        for bias in flat.keys() & {f"{layer}/bias", f"{layer}_bias"}:
            flat[bias] = jax.random.uniform(bias_key, flat[bias].shape, minval=-bound, maxval=bound)
    return traverse_util.unflatten_dict(flat, sep="/")
