"""This project's model for bands: `piano`'s network finds the notes, and two more say who plays."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.audio.frontends.transients import STEPS, WHOLE_TONES, Transients
from amt_jax.codecs import band_targets
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import UsageError, require_positive
from amt_jax.models import planes
from amt_jax.models.heads import Head
from amt_jax.models.layers import Roll, Rolls
from amt_jax.models.piano import Piano
from amt_jax.models.planes import GatedBlock, Levels, LevelsAndChange, Mix, Planes
from amt_jax.models.streaming import InStep
from amt_jax.models.timbre import Timbre
from amt_jax.notes.general_midi import DRUM_CLASSES, FAMILIES
from amt_jax.notes.instruments import FAMILY_OF, INSTRUMENTS
from amt_jax.registry import register

_BARELY_SOUNDING = -3.5  # a logit, below any that the codec reads
_QUICK = STEPS * WHOLE_TONES


@register("model", "band")
class Band(Piano):
    """Adds the heads `family` and `instrument`, and those of the drums. The codec `parts` reads them."""

    paired_channels: int = 80
    timbre_channels: int = 128
    drum_channels: int = 32

    @nn.compact
    def __call__(self, features: Float[Array, "batch time bin"], train: bool) -> Rolls:
        rolls = self.notes(levels := self.levels(features), train)
        family, instrument = Timbre(self.timbre_channels, self.pitches, name="timbre")(levels, train)
        sounding = jnp.maximum(rolls["frame"], rolls["onset"])[None]
        family, instrument, sounding = InStep(axis=2)(family, instrument, sounding)
        rolls["instrument"] = _at_their_keys(instrument, nn.sigmoid(family) * nn.sigmoid(sounding) ** 2)
        if not train:  # it learns nothing of silent keys, so there it fades to 0
            family -= 4 * nn.relu(_BARELY_SOUNDING - sounding)
        rolls["family"] = _side_by_side(family)
        return rolls | self.hits(levels, features)

    @nn.nowrap
    def levels(self, features: Float[Array, "batch time bin"]) -> Levels:
        return LevelsAndChange(causal=False)(features[..., :-_QUICK])

    @nn.nowrap
    def hits(self, levels: Levels, features: Float[Array, "batch time bin"]) -> Rolls:
        return Drums(self.drum_channels, name="drums")(levels, features[..., -_QUICK:])

    @property
    def heads(self) -> dict[str, Head]:
        classes = len(DRUM_CLASSES)
        velocity = Head(classes, band_targets.drum_velocity, _squared_at_hits)
        return super().heads | {
            "family": Head(len(FAMILIES) * self.pitches, band_targets.family, _where_notes_are),
            "instrument": Head(len(INSTRUMENTS), band_targets.instrument, _by_sign),
            "drum_onset": Head(classes, band_targets.drum_onset),
            "drum_variant": Head(classes, band_targets.drum_variant, _by_sign),
            "drum_velocity": dataclasses.replace(velocity, activation=lambda x: x, probability=False),
        }

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        require_positive("model", self, "paired_channels", "timbre_channels", "drum_channels")
        self.check_keys(grid)
        if type(frontend) is not Transients:
            raise UsageError("the band model reads only the transients front end; keep frontend.name")


class Drums(nn.Module):
    """Listens by whole tones first, and then to the whole spectrum, over a second either way."""

    channels: int

    @nn.compact
    def __call__(self, levels: Levels, quick: Float[Array, "batch time bin"]) -> Rolls:
        windows, thirds, batch, frames, _ = levels.shape
        slow = levels.reshape(windows * thirds, batch, frames, WHOLE_TONES, 2).transpose(0, 4, 1, 2, 3)
        quick = planes.centred(quick.reshape(batch, frames, STEPS, WHOLE_TONES).transpose(2, 0, 1, 3))
        x = jnp.concatenate([slow.reshape(-1, *quick.shape[1:]), quick, 2 * jnp.diff(quick, axis=0)])
        x = nn.relu(planes.add_key_biases(self, Mix(self.channels, name="stem")(x)))
        for i, dilation in enumerate((1, 1)):
            x = GatedBlock(dilation, name=f"bands{i}")(x)

        x = nn.relu(Mix(self.channels // 2, name="narrowing")(x))
        x = x.transpose(0, 3, 1, 2).reshape(-1, *x.shape[1:3], 1)
        x = Mix(3 * self.channels, name="spectrum")(x)
        for i, dilation in enumerate((1, 2, 4, 8, 1)):
            x = GatedBlock(dilation, name=f"time{i}")(x)
        outputs = Mix(3 * len(DRUM_CLASSES), gain=0.1, name="heads")(nn.relu(x))
        onset, variant, velocity = jnp.split(_side_by_side(outputs), 3, axis=-1)
        return {"drum_onset": onset - 3.5, "drum_variant": variant, "drum_velocity": velocity / 8 + 0.6}


def _at_their_keys(instrument: Planes, playing: Planes) -> Roll:
    """Each instrument is judged at the keys where its family is `playing`."""
    weights = jax.lax.stop_gradient(playing) + 1e-6
    weights /= weights.sum(axis=-1, keepdims=True)
    return jnp.stack([(instrument[i] * weights[x]).sum(axis=-1) for i, x in enumerate(FAMILY_OF)], axis=-1)


def _side_by_side(x: Planes) -> Roll:
    return x.transpose(1, 2, 0, 3).reshape(*x.shape[1:3], -1)


def _where_notes_are(logits: Roll, target: Roll) -> Roll:
    """Two families may share a key, so each is judged by itself. A chord's notes weigh less than a line's."""
    by_family = target.reshape(*target.shape[:2], len(FAMILIES), -1)
    sounding = jnp.tile(by_family.max(axis=2), len(FAMILIES))
    weight = (by_family / jnp.maximum(by_family.sum(axis=3, keepdims=True), 1) ** 0.5).max(axis=2)
    errors = optax.sigmoid_binary_cross_entropy(logits, target / jnp.maximum(sounding, 1e-6))
    return jnp.tile(weight, len(FAMILIES)) * errors


def _by_sign(logits: Roll, target: Roll) -> Roll:
    """The target's sign is the answer, and its size the weight."""
    return jnp.abs(target) * optax.sigmoid_binary_cross_entropy(logits, target > 0)


def _squared_at_hits(output: Roll, target: Roll) -> Roll:
    return (target > 0) * (output - target) ** 2
