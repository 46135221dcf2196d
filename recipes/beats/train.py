"""Trains the beat model:  python -m recipes.beats.train ASAP SONGS WORKDIR [--start WEIGHTS]

The same command resumes. The weights are left in WORKDIR/beats.safetensors.
"""

import argparse
import collections
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import safetensors.numpy
from flax import serialization, traverse_util
from jaxtyping import Array

from amt_jax.host.files import write_bytes
from amt_jax.notation.network import BeatModel
from amt_jax.notation.outputs import PERIODS
from amt_jax.notation.weights import write_weights
from recipes.beats.examples import Arrays, batch, read_corpus

STEPS, ROWS, SEED = 3200, 16, 0
LEARNING_RATE, WEIGHT_DECAY, DROPOUT = 5e-3, 0.25, 0.15
WEIGHTS = {"phase": 1, "count": 1, "metre": 0.3, "period": 0.5, "joined": 0.5, "staff": 1.5, "ending": 0.5}
INPUTS = ("notes", "chord_of", "chords", "hints", "mask")
REPORT_EVERY = 200


def losses(logits: dict[str, Array], labels: Arrays) -> dict[str, Array]:
    """The mean cross-entropy of each head, where its label is known."""
    means = {}
    for name in WEIGHTS:
        if name == "period":
            known = jnp.isfinite(labels[name])
            target = jax.nn.softmax(-0.5 * ((jnp.nan_to_num(labels[name])[..., None] - PERIODS) / 0.06) ** 2)
        else:
            known, target = labels[name] >= 0, jax.nn.one_hot(labels[name], logits[name].shape[-1])
        means[name] = (known * optax.softmax_cross_entropy(logits[name], target)).sum() / (known.sum() + 1)
    return means


def optimizer(steps: int, peak: float) -> optax.GradientTransformation:
    """Muon for the matrices, and Adam for the rest."""
    rate = optax.join_schedules(
        [
            optax.linear_schedule(0, peak, 100),
            optax.linear_schedule(peak, 0, steps - steps // 3),
        ],
        [steps // 3],
    )
    return optax.chain(optax.clip_by_global_norm(1), optax.contrib.muon(rate, weight_decay=WEIGHT_DECAY))


def warm(params: Any, start: Path) -> Any:
    """With the weights of a model that may have had fewer inputs. New ones come first, and begin unheard."""
    stored = traverse_util.unflatten_dict(safetensors.numpy.load_file(start), sep="/")
    return jax.tree.map(
        lambda new, old: jnp.pad(old.astype(new.dtype), [(x, 0) for x in np.subtract(new.shape, old.shape)]),
        params,
        stored,
    )


def train(asap: Path, songs: Path, workdir: Path, steps: int, rate: float, start: Path | None) -> None:
    corpus, held_out = (read_corpus(asap, songs, split) for split in ("train", "validation"))
    checks = [batch(held_out, ROWS, np.random.default_rng(seed)) for seed in range(6)]
    model, descent = BeatModel(dropout=DROPOUT), optimizer(steps, rate)

    @jax.jit
    def step(params: Any, moments: Any, data: Arrays, number: int) -> tuple[Any, Any, dict[str, Array]]:
        def total(params: Any) -> tuple[Array, dict[str, Array]]:
            key = jax.random.fold_in(jax.random.key(SEED), number)
            logits: Any = model.apply(params, *(data[name] for name in INPUTS), rngs={"dropout": key})
            parts = losses(logits, data)
            return jnp.stack([WEIGHTS[name] * parts[name] for name in parts]).sum(), parts

        gradient, parts = jax.grad(total, has_aux=True)(params)
        updates, moments = descent.update(gradient, moments, params)
        return optax.apply_updates(params, updates), moments, parts

    @jax.jit
    def check(params: Any, data: Arrays) -> dict[str, Array]:
        logits: Any = BeatModel().apply(params, *(data[name] for name in INPUTS))
        return losses(logits, data)

    params = jax.jit(BeatModel().init)(jax.random.key(SEED), *(checks[0][name] for name in INPUTS))
    params = warm(params, start) if start else params
    moments, done = descent.init(params), 0
    if (checkpoint := workdir / "checkpoint.msgpack").exists():
        params, moments, done = serialization.from_bytes((params, moments, done), checkpoint.read_bytes())
    recent: collections.deque[dict[str, Array]] = collections.deque(maxlen=REPORT_EVERY)
    for number in range(done + 1, steps + 1):
        data = batch(corpus, ROWS, np.random.default_rng([SEED, number]))
        params, moments, parts = step(params, moments, data, number)
        recent.append(jax.device_get(parts))
        if number % REPORT_EVERY == 0 or number == steps:
            write_bytes(checkpoint, serialization.to_bytes((params, moments, number)))
            write_weights(workdir / "beats.safetensors", params)
            held = [check(params, data) for data in checks]
            both = (
                f"{x} {np.mean([r[x] for r in recent]):.3f}/{np.mean([r[x] for r in held]):.3f}"
                for x in WEIGHTS
            )
            print(f"step {number}, {time.process_time():.0f} s; training/validation:", *both, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path, help="a copy of github.com/CPJKU/asap-dataset")
    parser.add_argument("songs", type=Path, help="the folder of songs that docs/rendering.md lists")
    parser.add_argument("workdir", type=Path)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--learning-rate", type=float, default=LEARNING_RATE)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    args = parser.parse_args()
    train(args.asap, args.songs, args.workdir, args.steps, args.learning_rate, args.start)
