"""A codec of your own: music as MT3's kind of tokens (Gardner et al. 2022), and a model that writes them.

amt-jax prepare trio --import examples/tokens.py
amt-jax train --config examples/tokens.py:small --workdir runs/tokens
amt-jax evaluate --model runs/tokens --dataset trio --import examples/tokens.py
"""

import functools
from collections.abc import Iterator
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int
from ml_collections import ConfigDict

from amt_jax import Notes, Part, configs, research

# The first token of each kind. A program and a velocity hold for the pitches after them, and velocity 0
# ends a note. A chunk opens with the notes that still sound from the one before, up to TIE.
END, TIE, VELOCITY, PROGRAM, PITCH, DRUM, TIME = np.cumsum([0, 1, 1, 5, 128, 128, 128]).tolist()
VELOCITY_STEP = 32
DRUMS = Part("Drums", drums=True)


@research.register("codec", "tokens")
class Tokens(research.Codec):
    length: int = 64  # what a crop has beyond that is cut off

    def encode(self, crop: research.Crop) -> dict[str, np.ndarray]:
        notes, ties, events = crop.notes, [], []
        programs = np.zeros(len(notes), int) if notes.program is None else notes.program
        firsts, lasts = np.rint(np.array([notes.onset, notes.offset]) / crop.grid.seconds).astype(int)
        levels = -(-notes.velocity // VELOCITY_STEP)
        for first, last, level, program, pitch, drum in np.transpose(
            [firsts, np.maximum(lasts, firsts + 1), levels, programs, notes.pitch, notes.drums]
        ).tolist():
            key = DRUM + pitch if drum else PITCH + pitch
            if first < 0 and not drum:
                ties.append((PROGRAM + program, key))
            events.append((first, True, drum, PROGRAM + program, key, VELOCITY + level))
            if not drum:
                events.append((last, False, drum, PROGRAM + program, key, VELOCITY))

        tokens, state = [*(token for tie in sorted(ties) for token in tie), TIE], [-1, -1, -1]
        for frame, _, drum, program, key, velocity in sorted(x for x in events if 0 <= x[0] < crop.frames):
            wanted = [TIME + frame, state[1] if drum else program, velocity]
            tokens += [*(new for old, new in zip(state, wanted, strict=True) if new != old), key]
            state = wanted
        return {"tokens": np.array([*tokens, *[END] * self.length][: self.length])}

    def decode(self, predictions: Iterator[research.Prediction]) -> Iterator[research.Event]:
        sounding: set[tuple[int, Part]] = set()
        end = 0.0
        for outputs, start, end, frame_seconds in predictions:
            tokens = [*outputs["tokens"].tolist(), END]
            time, part, level, tied = start, Part(""), 1, set[tuple[int, Part]]()
            for index, token in enumerate(tokens[: tokens.index(END) + 1]):
                if token in (TIE, END) and TIE not in tokens[:index]:
                    yield from (research.Event("note_off", start, x, part=p) for x, p in sounding - tied)
                    sounding &= tied
                elif token >= TIME:
                    time = min(start + (token - TIME) * frame_seconds, end)
                elif token >= DRUM:
                    yield research.Event("note_on", time, token - DRUM, strength(level), DRUMS)
                    yield research.Event("note_off", time + frame_seconds, token - DRUM, part=DRUMS)
                elif token >= PITCH and TIE not in tokens[:index]:
                    tied.add((token - PITCH, part))
                elif token >= PITCH:
                    kind: Any = "note_on" if level else "note_off"
                    yield research.Event(kind, time, token - PITCH, strength(level), part)
                    (sounding.add if level else sounding.discard)((token - PITCH, part))
                elif token >= PROGRAM:
                    part = Part("", token - PROGRAM)
                elif token >= VELOCITY:
                    level = token - VELOCITY
        yield from (research.Event("note_off", end, pitch, part=part) for pitch, part in sounding)


def strength(level: int) -> float:
    return (level - 0.5) * VELOCITY_STEP / 128


class Decoder(nn.Module):
    """A GRU that reads, with each token, the encoder's frame at the time that the tokens have reached.

    Full attention would have to learn where to look, which takes far longer than a CPU has.
    """

    width: int

    @nn.compact
    def __call__(
        self,
        state: Float[Array, "batch width"],
        tokens: Int[Array, "batch token"],
        now: Int[Array, "batch token"],
        encoded: Float[Array, "batch time width"],
    ) -> tuple[Float[Array, "batch width"], Float[Array, "batch token vocabulary"]]:
        x = nn.Embed(TIME + 1, self.width)(jnp.minimum(tokens, TIME))
        x = jnp.concatenate([nn.LayerNorm()(x), jnp.take_along_axis(encoded, now[..., None].clip(0), 1)], -1)
        state, memory = nn.RNN(nn.GRUCell(self.width), return_carry=True)(x, initial_carry=state)
        logits = nn.Dense(TIME)(nn.gelu(nn.Dense(2 * self.width)(jnp.concatenate([x, memory], -1))))

        # END's logit stands for moving on. That leads to the first later frame with an event, if any has one.
        eventful, later = nn.Dense(1)(encoded).mT, jnp.arange(encoded.shape[1]) > now[..., None]
        passed = logits[..., :1] - jnp.cumsum(later * nn.softplus(eventful), axis=-1)
        times = jnp.where(later, passed + eventful, -1e4)
        return state, jnp.concatenate([passed[..., -1:], logits[..., 1:], times], -1)


@research.register("model", "tokens")
class EncoderDecoder(research.Architecture):
    width: int = 192
    depth: int = 2
    length: int = 64  # of the tokens that it writes for a chunk
    reads_targets = True

    @property
    def heads(self) -> dict[str, research.Head]:
        loss = optax.softmax_cross_entropy_with_integer_labels
        return {"tokens": research.Head(TIME, loss=loss, activation=nn.softmax, probability=False)}

    def setup(self) -> None:
        self.convolutions = [nn.Conv(self.width, (3,)) for _ in range(self.depth + 1)]
        self.norms = [nn.LayerNorm() for _ in range(self.depth + 1)]
        self.decoder = Decoder(self.width)

    def encode(self, features: Float[Array, "batch time bin"]) -> Float[Array, "batch time width"]:
        x = self.norms[0](self.convolutions[0]((features + 4) / 2))
        for convolution, norm in zip(self.convolutions[1:], self.norms[1:], strict=True):
            x = norm(x + convolution(nn.gelu(x)))
        return x

    def __call__(self, features: Array, targets: dict[str, Array], train: bool) -> dict[str, Array]:
        """The logits of each token, given the true ones before it."""
        before = jnp.pad(targets["tokens"], ((0, 0), (1, 0)))[:, :-1]
        now = jax.lax.cummax(jnp.maximum(before - TIME, -1), axis=1)
        state = jnp.zeros((len(features), self.width))
        return {"tokens": self.decoder(state, before, now, self.encode(features))[1]}

    def predict(self, features: Array) -> dict[str, Array]:
        """The likeliest token, one after another."""
        encoded, (decoder, weights) = self.encode(features), self.decoder.unbind()

        def write(carry: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], Array]:
            state, token, now = carry
            state, logits = decoder.apply(weights, state, token, now, encoded)
            token = jnp.argmax(jnp.asarray(logits), -1)
            return (state, token, jnp.maximum(now, token - TIME)), token[:, 0]

        first = jnp.full((len(features), 1), END)
        start = jnp.zeros((len(features), self.width)), first, first - 1
        return {"tokens": jax.lax.scan(write, start, length=self.length)[1].T}


@research.register("dataset", "trio")
class Trio(research.Dataset):
    """Random tunes for flute, bass and drums."""

    pieces: int = 200

    def recordings(self, source: None) -> Iterator[research.Recording]:
        for seed in range(self.pieces):
            split, notes = ["test", "validation", *["train"] * 8][seed % 10], tune(seed)
            audio = functools.partial(research.render, notes, self.sample_rate)
            yield research.Recording(f"tune-{seed:03}", split, audio, notes)


def tune(seed: int) -> Notes:
    rng = np.random.default_rng(seed)
    eighth = rng.uniform(0.2, 0.35)

    def line(pitches: range | list[int], eighths: list[int]) -> Notes:
        beats = np.cumsum([0, *rng.choice(eighths, 64)])
        times, count = 0.3 + eighth * beats, np.searchsorted(beats, 64)
        columns = times[:-1], times[1:] - 0.03, rng.choice(pitches, 64), rng.integers(60, 120, 64)
        return Notes(*columns)[:count]

    flute, bass = line(range(62, 86), [1, 1, 2, 3]), line(range(33, 52), [1, 2, 2, 4])
    return Notes.join({Part("Flute", 73): flute, Part("Bass", 33): bass, DRUMS: line([36, 38, 42], [1, 2])})


def get_config(size: str = "small") -> ConfigDict:
    config = configs.defaults(size)
    config.frontend = {"name": "mel", "style": "onsets_frames"}
    config.codec = {"name": "tokens", "length": 48}
    config.model = {"name": "tokens", "length": 48}
    if size == "smoke":
        config.model.update(width=16, depth=1)
    else:
        config.update(steps=1_500, batch_size=16, eval_every=500)
        config.data.update(train="trio", frames=32)
        config.validation.update(metric="part_f1,drum_f1", recordings=10)
    return config
