"""Trains the network of `band` that says who plays, in a few passes over the keys that sound in many crops.

python recipes/band-timbre.py SEED FILE [MODEL]

It goes on from that model's weights, if one is named.
In an hour, it meets dozens of times as many notes as the whole model's training does.
"""

import dataclasses
import functools
import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import traverse_util
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree
from ml_collections import ConfigDict
from safetensors.numpy import save_file

from amt_jax import configs, research
from amt_jax.audio.frontends.transients import STEPS, WHOLE_TONES
from amt_jax.codecs.band_targets import TELLING_SECONDS
from amt_jax.data.workers import run_in_order
from amt_jax.models import planes, timbre
from amt_jax.models.building import build_pipeline
from amt_jax.notes.general_midi import FAMILIES
from amt_jax.notes.instruments import FAMILY_OF, INSTRUMENTS
from amt_jax.storage.stored import read_model
from amt_jax.training.build import build_batches
from amt_jax.training.optimizers import Optimizer

CROPS, FRAMES, CROPS_AT_ONCE = 48_000, 128, 8
KEYS_OF_AN_INSTRUMENT = 3  # in a crop, or else chords would outweigh lines
TRAINING_STEPS, BATCH = 16_000, 128
SCALE = 24  # of the levels, which are kept as bytes
MEMBERSHIP = np.eye(len(FAMILIES), dtype=np.float32)[list(FAMILY_OF)]

Heard = Int[Array, "track partial time"]  # a track is one key through one crop
Players = Float[Array, "track stride instrument"]
Tracks = tuple[Heard, Int[Array, " track"], Players]


class Who(research.Codec):
    def encode(self, crop: research.Crop) -> dict[str, np.ndarray]:
        """For each key, how much of each stride lies at the beginning of a note of each instrument."""
        notes, strides = crop.notes.pitched, crop.frames // timbre.STRIDE
        edges = (np.arange(strides + 1) * timbre.STRIDE - 0.5) * crop.grid.seconds
        players = np.zeros((crop.grid.pitches, strides, len(INSTRUMENTS)), np.float32)
        for part, own in notes.split().items():
            index = [i for i, x in enumerate(INSTRUMENTS) if part.program in x.programs]
            for onset, offset, pitch in zip(own.onset, own.offset, own.pitch, strict=True):
                if index and 0 <= (key := round(pitch) - crop.grid.lowest) < crop.grid.pitches:
                    covered = np.diff(edges.clip(onset, min(offset, onset + TELLING_SECONDS)))
                    players[key, :, index[0]] += covered / np.diff(edges)
        return {"players": players.clip(0, 1) ** 0.5}


class Sparse(nn.Module):
    """The parameters of `Timbre`, with a track in the place of each key."""

    channels: int

    @nn.compact
    def __call__(self, heard: planes.Planes, keys: Int[Array, " track"]) -> list[planes.Planes]:
        stem = planes.Mix(timbre.stem_channels(self.channels), name="stem")
        return timbre.Tone(self.channels, name="tone")(stem(heard), keys)


def get_config(seed: int) -> ConfigDict:
    """Its sounds are less disguised than those on which notes are learned."""
    config = configs.load("band")
    config.update(seed=seed, batch_size=CROPS_AT_ONCE)
    config.data.update(train="synthetic/stems", frames=FRAMES)
    config.mix.update(solo=0.25, overlay_chance=0.3, equaliser=0.25, reverb=0.15)
    config.augment.update(pitch_shift=2, equaliser=0.5, reverb=0.1)
    config.optimizer.update(learning_rate=3e-3, cooldown=0.9, weight_decay=0.05, average=0.0)
    return config


@functools.cache
def source(seed: int) -> tuple:
    """The batches of audio, and what makes the levels of some keys of one."""
    pipeline = build_pipeline((config := get_config(seed)).to_dict())

    @jax.jit
    def levels(audio: Array) -> Array:
        features = pipeline.features(audio)[..., : -STEPS * WHOLE_TONES]
        halved = timbre.halved(planes.LevelsAndChange(causal=False).apply({}, features))
        as_bytes = (SCALE * halved).round().clip(-127, 127).astype(jnp.int8)
        return planes.harmonics(as_bytes, timbre.HARMONICS, pipeline.grid.pitches)

    return dataclasses.replace(build_batches(config, pipeline)[0], codec=Who()), levels


def tracks(seed: int, step: int) -> Tracks:
    (batches, levels), rng = source(seed), np.random.default_rng([seed, step])
    players = (batch := batches(step))["players"]
    chosen = set()
    for crop, instrument in np.argwhere((playing := players.sum(axis=2) > 0.5).any(axis=1)):
        keys = rng.permutation(np.flatnonzero(playing[crop, :, instrument]))
        chosen |= {(crop, key) for key in keys[:KEYS_OF_AN_INSTRUMENT]}
    crop, key = np.array(sorted(chosen), int).reshape(-1, 2).T
    return np.asarray(levels(batch["audio"]))[:, crop, :, key], key, players[crop, key].astype(np.float16)


def coloured(heard: Heard, random: PRNGKeyArray) -> planes.Planes:
    """Through an equaliser, and with each harmonic louder or softer, as on another instrument of its kind."""
    height = np.log2(timbre.HARMONICS)[:, None] / 5
    smooth = np.array([0.35, 0.15, 0.15, 0.1, 0.1]) * np.cos(np.pi * height * np.arange(5))
    curves = np.hstack([smooth, 0.2 * np.eye(len(height))])
    gains = curves @ jax.random.normal(random, (curves.shape[1], len(heard)))
    x = heard.transpose(1, 2, 0).reshape(len(height), 3, -1, *heard.shape[::-2]) / SCALE
    is_level = np.arange(x.shape[2])[:, None, None] < x.shape[2] - 1  # the last is their change
    x += gains[:, None, None, None] * is_level * (x != 0)  # beyond the spectrum, it stays 0
    return x.reshape(-1, 1, *x.shape[3:])


def loss(logits: list[planes.Planes], players: Players) -> Array:
    """Each family is judged by itself, and each instrument where its family plays."""
    family, instrument = (x[:, 0].T for x in logits)
    families = jnp.minimum(players @ MEMBERSHIP, 1)
    weight = families.max(axis=-1, keepdims=True)
    related = families @ MEMBERSHIP.T
    errors = weight * optax.sigmoid_binary_cross_entropy(family, families / jnp.maximum(weight, 1e-6))
    finer = related * optax.sigmoid_binary_cross_entropy(instrument, players / jnp.maximum(related, 1e-6))
    return (errors.sum() + 0.3 * finer.sum()) / weight.sum()


def trained(config: ConfigDict, heard: list[Heard], keys: np.ndarray, players: np.ndarray) -> PyTree:
    model = Sparse(config.model.timbre_channels)
    optimizer = Optimizer(**config.optimizer).build(TRAINING_STEPS)

    @jax.jit
    def step(params: PyTree, state: optax.OptState, batch: Tracks, random: PRNGKeyArray) -> tuple:
        def of(params: PyTree) -> Array:
            return loss(model.apply(params, coloured(batch[0], random), batch[1]), jnp.float32(batch[2]))

        value, gradient = jax.value_and_grad(of)(params)
        updates, state = optimizer.update(gradient, state, params)
        return optax.apply_updates(params, updates), state, value

    family = (players.sum(axis=1) @ MEMBERSHIP).argmax(axis=1)
    chances = np.bincount(family)[family] ** -0.5  # halfway to counting the families alike
    draws = np.random.default_rng(config.seed).choice(
        len(keys), (TRAINING_STEPS, BATCH), p=chances / chances.sum()
    )
    random = jax.random.key(config.seed)
    params = model.init(random, coloured(heard[0][None], random), keys[:1])
    if config.warm_start:
        params = {"params": read_model(config.warm_start).variables["params"]["transcriber"]["timbre"]}
    state, losses = optimizer.init(params), []
    for number, rows in enumerate(draws, 1):
        batch = np.stack([heard[row] for row in rows]), keys[rows], players[rows]
        params, state, value = step(params, state, batch, jax.random.fold_in(random, number))
        losses.append(value)
        if number % 1_000 == 0:
            print(f"step {number}: loss {np.mean(losses[-1_000:]):.3f}", flush=True)
    return jax.device_get(params["params"])


def main(seed: int, path: str, start: str = "") -> None:
    config = get_config(seed)
    config.warm_start = start
    jobs = [functools.partial(tracks, seed, step) for step in range(CROPS // CROPS_AT_ONCE)]
    heard, keys, players = zip(*run_in_order(jobs, None), strict=True)
    each = [track for some in heard for track in some]  # joining them would need twice the memory
    print(f"{len(each)} tracks", flush=True)
    params = trained(config, each, np.concatenate(keys), np.concatenate(players))
    save_file(traverse_util.flatten_dict({"params/transcriber/timbre": params}, sep="/"), path)


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])
