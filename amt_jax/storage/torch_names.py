"""Turns tensors, named and laid out as in the authors' PyTorch code, into the variables of our models."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import flax.linen as nn
import jax
import numpy as np

from amt_jax.errors import InputError, UsageError
from amt_jax.models.diffroll import DiffRoll
from amt_jax.models.onsets_frames import OnsetsFrames
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.models.unet import UNetTranscriber

Shape = tuple[int, ...]
Take = Callable[[Shape], np.ndarray]  # gives one of their tensors, which must have this shape

_FRONT_ENDS = ("spectrogram.", "melspectrogram.", "mel_layer.")
_VECTORS = {
    "bias": "bias",
    "up_bias": "bias",
    "scale": "weight",
    "mean": "running_mean",
    "var": "running_var",
}
_LSTM = {
    "input_kernel": "weight_ih_l0",
    "hidden_kernel": "weight_hh_l0",
    "input_bias": "bias_ih_l0",
    "hidden_bias": "bias_hh_l0",
}
_CURE = "choose the config that the checkpoint was trained with"


def import_variables(tensors: Mapping[str, np.ndarray], pipeline: Pipeline) -> Variables:
    """The variables of `pipeline` from the tensors of Onsets and Frames, a U-net, ReconVAT or DiffRoll.

    Counters and front-end buffers are passed over. Every other tensor must have its place, and the reverse.
    """
    layout = _layout(pipeline.model)
    return _fill(jax.eval_shape(pipeline.init, jax.random.key(0)), layout, tensors)


# Each of these makes one of our kernels, of the given shape, from their `weight`.


def _linear(take: Take, shape: Shape) -> np.ndarray:
    return take(shape[::-1]).T


def _linear_on_channel_major(channels: int, take: Take, shape: Shape) -> np.ndarray:
    return _linear(take, shape).reshape(channels, -1, shape[1]).swapaxes(0, 1).reshape(shape)


def _conv(take: Take, shape: Shape) -> np.ndarray:
    tall, wide, inputs, outputs = shape
    return take((outputs, inputs, tall, wide)).transpose(2, 3, 1, 0)


def _transposed_conv(take: Take, shape: Shape) -> np.ndarray:
    tall, wide, inputs, outputs = shape
    return take((inputs, outputs, tall, wide)).transpose(2, 3, 0, 1)[::-1, ::-1]


def _conv_1d(take: Take, shape: Shape) -> np.ndarray:
    size, _, inputs, outputs = shape
    return take((outputs, inputs, size)).T.reshape(shape)


def _pointwise_1d(take: Take, shape: Shape) -> np.ndarray:
    return _conv_1d(take, (1, 1, *shape)).reshape(shape)


def _from_tiles(size: int, take: Take, shape: Shape) -> np.ndarray:
    return _conv(take, (size, size, shape[0] // size**2, shape[1])).reshape(shape)


def _to_tiles(take: Take, shape: Shape) -> np.ndarray:
    return take((shape[0], shape[1] // 4, 2, 2)).transpose(0, 2, 3, 1).reshape(shape)


class _Layer(NamedTuple):
    name: str  # theirs
    kernel: Callable[[Take, Shape], np.ndarray] = _linear


Layout = dict[str, _Layer]  # by our module path; it may hold layers that a model goes without


def _nested(ours: str, theirs: str, layout: Layout) -> Layout:
    return {ours + path: layer._replace(name=theirs + layer.name) for path, layer in layout.items()}


def _layout(transcriber: nn.Module) -> Layout:
    if isinstance(transcriber, OnsetsFrames):
        own = _onsets_frames(transcriber.channels)
    elif isinstance(transcriber, DiffRoll):
        own = _diffroll(transcriber.depth)
    elif isinstance(transcriber, UNetTranscriber):
        own = _unet(1)
    else:
        raise UsageError(
            f"import-torch cannot read the {type(transcriber).__name__} model; "
            "choose an Onsets and Frames, U-net, ReconVAT or DiffRoll config"
        )
    reconvat = isinstance(transcriber, UNetTranscriber) and transcriber.context == "attention"
    first, second = ("transcriber.", "reconstructor.") if reconvat else ("", "")
    return _nested("transcriber/", first, own) | _nested("reconstructor/", second, _unet(2))


def _onsets_frames(channels: int) -> Layout:
    stack = {"dense": _Layer("fc.0", functools.partial(_linear_on_channel_major, 2 * channels))}
    for i, place in enumerate((0, 3, 8)):
        stack |= {f"conv{i}": _Layer(f"cnn.{place}", _conv), f"norm{i}": _Layer(f"cnn.{place + 1}")}
    layout: Layout = {}
    for ours, theirs, parts in (
        ("onset", "onset", ("stack", "lstm", "head")),
        ("offset", "offset", ("stack", "lstm", "head")),
        ("activation", "frame", ("stack", "head")),
        ("frame", "combined", ("lstm", "head")),
        ("velocity", "velocity", ("stack", "head")),
    ):
        for place, part in enumerate(parts):
            name = f"{theirs}_stack.{place}"
            if part == "stack":
                layout |= _nested(f"{ours}_stack/", f"{name}.", stack)
            else:
                layout[f"{ours}_{part}"] = _Layer(f"{name}.rnn" if part == "lstm" else name)
    return layout


def _unet(number: int) -> Layout:
    """The transcriber is their U-net 1 and the reconstructor their U-net 2."""
    down = {
        "/conv0": _Layer("conv1", _conv),
        "/norm0": _Layer("bn1"),
        "/conv1": _Layer("conv2", _conv),
        "/norm1": _Layer("bn2"),
        "/shortcut": _Layer("skip", functools.partial(_from_tiles, 1)),
        "/down": _Layer("ds", functools.partial(_from_tiles, 2)),
    }
    up = {
        "": _Layer("us"),
        "/up": _Layer("us", _to_tiles),
        "/conv0": _Layer("conv2d", _transposed_conv),
        "/norm0": _Layer("bn2d"),
        "/conv1": _Layer("conv1d", _transposed_conv),
        "/norm1": _Layer("bn1d"),
    }
    context = f"lstm{number}"  # ReconVAT's attention kept the name
    layout = {"head": _Layer(f"linear{number}"), "lstm": _Layer(context), "attention": _Layer(context)}
    layout |= {f"attention/{role}": _Layer(f"{context}.W_{role[0]}") for role in ("query", "key", "value")}
    for i in range(4):
        layout |= _nested(f"unet/down{i}", f"Unet{number}_encoder.block{i + 1}.", down)
        layout |= _nested(f"unet/up{i}", f"Unet{number}_decoder.d_block{4 - i}.", up)
    return layout | {f"unet/skip{i}": _Layer(f"Unet{number}_encoder.conv{4 - i}", _conv) for i in (1, 2, 3)}


def _diffroll(depth: int) -> Layout:
    residual = {
        "step": _Layer("diffusion_projection"),
        "conv": _Layer("dilated_conv", _conv_1d),
        "condition": _Layer("conditioner_projection", _pointwise_1d),
        "output": _Layer("output_projection", _pointwise_1d),
    }
    layout = {name: _Layer(f"{name}_projection", _pointwise_1d) for name in ("input", "skip", "output")}
    layout |= {f"embeddings_{i}": _Layer(f"diffusion_embedding.projection{i + 1}") for i in range(2)}
    for i in range(depth):
        layout |= _nested(f"layers_{i}/", f"residual_layers.{i}.", residual)
    return layout


def _fill(shapes: Variables, layout: Layout, tensors: Mapping[str, np.ndarray]) -> Variables:
    unused = {
        name: tensor
        for saved, tensor in tensors.items()
        if not (name := saved.removeprefix("module.")).startswith(_FRONT_ENDS)  # DataParallel's prefix
        and not name.endswith(".num_batches_tracked")
    }

    def take(name: str, shape: Shape) -> np.ndarray:
        if name not in unused:
            raise InputError(f"tensor {name!r} is missing; {_CURE}")
        if unused[name].shape != shape:
            raise InputError(f"tensor {name!r} has shape {unused[name].shape}, not {shape}; {_CURE}")
        return unused.pop(name)

    def convert(path: tuple[jax.tree_util.DictKey, ...], like: jax.ShapeDtypeStruct) -> np.ndarray:
        _collection, *modules, leaf = (str(entry.key) for entry in path)
        name, kernel = layout["/".join(modules)]
        if leaf == "kernel":
            value = kernel(functools.partial(take, f"{name}.weight"), like.shape)
        elif leaf in _LSTM:
            directions = (f"{name}.{_LSTM[leaf]}{suffix}" for suffix in ("", "_reverse"))
            value = np.stack([take(direction, like.shape[:0:-1]).T for direction in directions])
        elif leaf == "position":
            value = take(f"{name}.rel", (1, *like.shape))[0]
        else:
            value = take(f"{name}.{_VECTORS[leaf]}", like.shape)
        return np.array(value, like.dtype, order="C")

    variables = jax.tree.map_with_path(convert, shapes)
    if unused:
        others = f" (nor for {len(unused) - 1} more)" if len(unused) > 1 else ""
        raise InputError(f"the model has no place for tensor {next(iter(unused))!r}{others}; {_CURE}")
    return variables
