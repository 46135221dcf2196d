"""Transcribing as the sound arrives: one frame at a time, with the model's memory carried along."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import soxr
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from amt_jax.audio.frontends.framing import Audio
from amt_jax.audio.frontends.trailing import EARLIER, Trailing
from amt_jax.audio.sources import MAX_PEAK, Signal, array_sound, full_scale
from amt_jax.codecs.chunks import Chunking
from amt_jax.codecs.decoding import Decoder
from amt_jax.codecs.events import Decoding, Event
from amt_jax.errors import InputError, UsageError
from amt_jax.host.processes import refuse_forked
from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables


@functools.partial(jax.jit, static_argnums=0)
def _step(pipeline: Pipeline, variables: Variables, memory: PyTree, window: Audio) -> tuple[PyTree, Rolls]:
    """One frame from the newest samples. `memory` has the last spectra and what the layers hold."""
    frontend = pipeline.frontend
    assert isinstance(frontend, Trailing)
    newest = frontend.spectra(window)
    if memory is None:
        memory = {n: jnp.zeros_like(x).repeat(EARLIER, axis=1) for n, x in newest.items()}, {}
    earlier, held = memory
    spectra = {n: jnp.concatenate([earlier[n], x], axis=1) for n, x in newest.items()}
    features = frontend.levels(spectra, EARLIER)
    passes, held = pipeline.module.apply({**variables, **held}, features, train=False, mutable=["stream"])
    return ({n: x[:, 1:] for n, x in spectra.items()}, held), pipeline.result(passes)


class Listener:
    """Takes a stream in blocks of any size, and gives the same notes however it is cut."""

    def __init__(
        self,
        pipeline: Pipeline,
        variables: Variables,
        chunking: Chunking,
        decoding: Decoding,
        sample_rate: int,
    ) -> None:
        refuse_forked()
        array_sound([], sample_rate)  # which checks the rate
        causal = pipeline.model.is_causal and pipeline.gives_rolls and not pipeline.reconstructor
        if not (causal and isinstance(pipeline.frontend, Trailing)):
            raise UsageError(
                "this model needs to hear what comes later; use `live`, or one that its config trained"
            )
        if decoding.shortest_note or decoding.monophonic:
            raise UsageError(
                "shortest_note and monophonic would have to wait for later notes; leave them out"
            )
        self.decoding = decoding
        self._pipeline, self._frontend, self._variables = (
            pipeline,
            pipeline.frontend,
            jax.device_put(variables),
        )
        self._decoder = Decoder(pipeline.grid, decoding)
        rate = self._frontend.sample_rate
        self._resampler = None if sample_rate == rate else soxr.ResampleStream(sample_rate, rate, 1)
        self._samples, self._full_scale = 0, 1.0
        # It begins on the silence that stands before a whole recording, and so compiles before it is needed.
        self._frame, self._waiting = -chunking.margin, np.zeros(0, np.float32)
        window = jax.ShapeDtypeStruct((1, self._frontend.span), np.float32)
        memory = jax.eval_shape(_step, pipeline, self._variables, None, window)[0]
        self._memory = jax.device_put(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), memory))
        silence = (
            self._frontend.span - self._frontend.look_ahead + chunking.margin * self._frontend.hop_length
        )
        self._run_frames(np.zeros(silence, np.float32))

    @property
    def seconds(self) -> float:
        """How much has been heard."""
        return self._samples / self._frontend.sample_rate

    def push(self, samples: ArrayLike) -> list[Event]:
        """Hears the next samples.

        Args:
            samples: One channel, as floats with a full scale of 1, or as 16-bit values of either type.

        Returns:
            The events that they settle. Each has `type` (`"note_on"` or `"note_off"`), `time` in seconds from
            the first sample, `pitch`, and for an onset `velocity`. A model that hears the pedal adds the
            types `"key_up"` and `"pedal"`.
        """
        block = np.asarray(samples)
        if np.squeeze(block).ndim > 1:
            raise InputError(f"the samples have shape {block.shape}; give one channel")
        if block.size and block.dtype != np.int16 and block.dtype.kind != "f":
            raise InputError(f"the samples have type {block.dtype}; give floats or 16-bit integers")
        if (scale := full_scale(block := block.ravel())) > 2**15:
            raise InputError("the samples go beyond 16 bits; scale them to 1, or to 16-bit values")
        if block.dtype.kind == "f":  # a quiet block does not show its scale, but an earlier one may have
            scale = self._full_scale = max(self._full_scale, scale)
        block = block / np.float32(scale)
        # A NaN would stay in the memory.
        block = np.where(np.abs(block) <= MAX_PEAK, block, 0).astype(np.float32)
        return self._take(self._resampler.resample_chunk(block) if self._resampler else block)

    def finish(self) -> list[Event]:
        """Ends the stream, and returns the last events, which end every note."""
        nothing = np.zeros(0, np.float32)
        events = self._take(self._resampler.resample_chunk(nothing, last=True)) if self._resampler else []
        hop = self._frontend.hop_length
        missing = (-(-self._samples // hop) - 1) * hop + self._frontend.look_ahead - self._samples
        return events + self._run_frames(np.zeros(max(missing, 0), np.float32)) + self._decoder.finish()

    def _take(self, block: Signal) -> list[Event]:
        self._samples += len(block)
        return self._run_frames(block)

    def _run_frames(self, block: Signal) -> list[Event]:
        span, events = self._frontend.span, []
        waiting = np.concatenate([self._waiting, block])
        while len(waiting) >= span:
            self._memory, rolls = _step(self._pipeline, self._variables, self._memory, waiting[None, :span])
            if self._frame >= 0:
                events += self._decoder.push({name: np.asarray(roll)[0] for name, roll in rolls.items()})
            self._frame, waiting = self._frame + 1, waiting[self._frontend.hop_length :]
        self._waiting = waiting
        return events
