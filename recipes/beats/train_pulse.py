"""Trains the network that picks metre and tempo:  python -m recipes.beats.train_pulse ASAP SONGS WORKDIR

It takes about ten minutes, and leaves WORKDIR/pulse.safetensors.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from amt_jax.notation.autocorrelation import ECHOES, PASSAGE, echoes_of
from amt_jax.notation.features import describe
from amt_jax.notation.metre import METRES
from amt_jax.notation.network import PulseModel
from amt_jax.notation.outputs import PERIODS
from amt_jax.notation.weights import write_weights
from recipes.beats.examples import Corpus, as_notes, misheard, read_corpus

EXCERPTS, CUT_SHARE = 18_000, 0.15
SHARES = {"plain_share": 0.18, "song_share": 0.22}  # free playing is the hardest, and so gets the most
STEPS, ROWS, LEARNING_RATE, WEIGHT_DECAY, DROPOUT, SEED = 8000, 48, 5e-3, 0.2, 0.15, 0


def passages(corpus: Corpus, excerpts: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The echoes, metre and period of two passages from each excerpt."""
    rows = []
    for _ in range(excerpts):
        piece = misheard(corpus.excerpt(700, rng, CUT_SHARE), rng)
        features = describe(as_notes(piece))
        echoes = echoes_of(features).astype(np.float16)
        for passage in rng.integers(len(echoes), size=2):
            notes = piece.notes[features.chord_of // PASSAGE == passage]
            if (metre := notes["metre"].min()) == notes["metre"].max() >= 0:
                rows.append(
                    (echoes[passage], metre, np.log(np.median(notes["bar_seconds"]) / METRES[metre].beats))
                )
    return [np.stack(column) for column in zip(*rows, strict=True)]


def loss(params: Any, echoes: Array, metre: Array, period: Array) -> Array:
    guesses: Any = PulseModel().apply(params, echoes.astype(jnp.float32))
    near = jax.nn.softmax(-0.5 * ((period[:, None] - PERIODS) / 0.05) ** 2)
    return -(near * jnp.take_along_axis(guesses, metre[None, :, None, None], 3)[..., 0]).sum(axis=2).mean()


def train(training: list[np.ndarray], validation: list[np.ndarray]) -> Any:
    descent = optax.adamw(
        optax.warmup_cosine_decay_schedule(0, LEARNING_RATE, 100, STEPS), weight_decay=WEIGHT_DECAY
    )

    @jax.jit
    def step(params: Any, moments: Any, *data: Array) -> tuple[Any, Any]:
        updates, moments = descent.update(jax.grad(loss)(params, *data), moments, params)
        return optax.apply_updates(params, updates), moments

    params = PulseModel().init(jax.random.key(SEED), training[0][:1].astype(np.float32))
    moments, rng = descent.init(params), np.random.default_rng(SEED)
    for number in range(1, STEPS + 1):
        rows = rng.integers(len(training[0]), size=ROWS)
        echoes, metre, period = (column[rows] for column in training)
        kept = (rng.random((ROWS, 1, ECHOES)) > DROPOUT) / (1 - DROPOUT)
        echoes = echoes.astype(np.float32)
        echoes[..., :ECHOES] *= kept.astype(np.float32)
        params, moments = step(params, moments, echoes, metre, period)
        if number % 1000 == 0:
            both = (f"{loss(params, *(x[:1000] for x in side)):.3f}" for side in (training, validation))
            print(
                f"step {number}, {time.process_time():.0f} s; training/validation:",
                "/".join(both),
                flush=True,
            )
    return params


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path)
    parser.add_argument("songs", type=Path)
    parser.add_argument("workdir", type=Path)
    args = parser.parse_args()
    sides = [
        passages(
            read_corpus(args.asap, args.songs, split)._replace(**SHARES),
            excerpts,
            np.random.default_rng(SEED),
        )
        for split, excerpts in (("train", EXCERPTS), ("validation", 500))
    ]
    write_weights(args.workdir / "pulse.safetensors", train(*sides))
