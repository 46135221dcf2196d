"""Cuts a stream of audio into chunks of one shape."""

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeVar

import jax
import numpy as np

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.audio.sources import Signal
from amt_jax.codecs.chunks import Chunk, Chunking

Samples = TypeVar("Samples", np.ndarray, jax.Array)

_STEADY = 0.94  # half a decibel


def cut(chunking: Chunking, blocks: Iterable[Signal], frontend: Frontend) -> Iterator[Chunk]:
    hop, size, stride = (
        frontend.hop_length,
        frontend.samples(chunking.frames),
        chunking.frames - chunking.overlap,
    )
    blocks = iter(blocks)
    opening = next(blocks, np.zeros(0, np.float32))
    held = lead_in(opening, chunking.margin, frontend)
    held_from = first = -chunking.margin
    samples = 0
    for block in itertools.chain([opening], blocks):
        held, samples = np.concatenate([held, block]), samples + len(block)
        while len(held) > (first - held_from) * hop + size:
            held, held_from = held[(first - held_from) * hop :], first
            yield Chunk(held[:size], first, first + chunking.frames)
            first += stride
    total = -(-samples // hop)
    last = chunking.last_start(total)
    for start in [*range(first, last, stride), last] if total else []:
        audio = held[(start - held_from) * hop :][:size]
        yield Chunk(np.pad(audio, (0, size - len(audio))), start, min(start + chunking.frames, total))


def lead_in(opening: Samples, margin: int, frontend: Frontend) -> Samples:
    """The samples before a recording: silence, unless it opens on a steady background. For NumPy or JAX.

    Hum that set in after silence would sound like a struck key. A tenth of a second holds whole periods of
    any mains, so it repeats without a click.
    """
    xp, tenth = opening.__array_namespace__(), frontend.sample_rate // 10
    length = frontend.lead + margin * frontend.hop_length
    # A causal model must do as it would live, where the opening is not known yet.
    if frontend.is_causal or len(opening) < 3 * tenth:
        return xp.zeros(length, xp.float32)
    levels = opening[: 3 * tenth].reshape(3, -1).std(axis=1)
    repeated = xp.tile(opening[:tenth], length // tenth + 1)
    return xp.where(levels.min() > _STEADY * levels.max(), repeated[len(repeated) - length :], 0)
