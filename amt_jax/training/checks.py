"""Refuses a config that makes no sense, before anything is compiled or written."""

import math

from ml_collections import ConfigDict

from amt_jax import registry
from amt_jax.codecs.marks import RULES
from amt_jax.codecs.rolls import PEDAL_ROLLS, ROLL_NAMES
from amt_jax.configs.defaults import defaults
from amt_jax.configs.keys import COMPONENTS, flatten
from amt_jax.data.datasets import LABELS
from amt_jax.data.mixing import Mixing
from amt_jax.errors import UsageError, unknown
from amt_jax.models.heads import Architecture
from amt_jax.models.pipeline import Pipeline

_POSITIVE = (
    *("steps", "batch_size", "accumulate", "log_every", "checkpoint_every", "eval_every", "mesh.fsdp"),
    *("data.frames", "optimizer.decay_every", "optimizer.decay_rate", "rolls.pitches", "keep.latest"),
)
_SIGNED = ("sampler.guidance",)
_FRACTIONS = ("optimizer.cooldown", "optimizer.momentum", "optimizer.average")
_CHOICES = {
    "dtype": ("float32", "bfloat16"),
    "data.labels": tuple(LABELS),
    "initial_weights": ("own", "authors"),
}
_CHANCES = ("equaliser", "band_limit", "reverb", "echoes", "compression", "noise", "silence", "cut", "cut_in")
_MOST_SEMITONES = 24
_HIGHEST = 127  # pitch or velocity


def check_config(config: ConfigDict, resumed: bool) -> None:
    """Checks the keys, and each value by itself."""
    values, expected, methods = flatten(config), flatten(defaults("paper")), registry.components("method")
    for key in sorted(expected.keys() - values.keys()):
        if (section := key.split(".")[0]) in config or section not in methods:
            raise UsageError(f"the config has no {key}; begin it with amt_jax.configs.load() or defaults()")
    for key in sorted(values.keys() - expected.keys()):
        section = key.split(".")[0]
        if f"{section}.enabled" in values.keys() - expected.keys():
            registry.find("method", section)
        if not (section in COMPONENTS or key.startswith("loss.weights.") or (resumed and "." not in key)):
            raise unknown("config key", key, expected)
    for key, value in values.items():
        if not isinstance(value, int | float | str | tuple | None):
            raise UsageError(
                f"config.{key} is of type {type(value).__name__}, which cannot be stored; give a number, "
                "text or a tuple"
            )
        if key in _CHOICES and value not in _CHOICES[key]:
            raise unknown(key, str(value), _CHOICES[key])
        if (
            isinstance(value, int | float)
            and key not in _SIGNED
            and key.split(".")[0] not in (*COMPONENTS, *methods)
        ):
            if key in _POSITIVE and not value > 0:
                raise UsageError(f"config.{key} is {value}; give a number above 0")
            _check_range(key, value, 1 if key in _FRACTIONS else math.inf)


def check_combination(config: ConfigDict, pipeline: Pipeline) -> None:
    """Checks that the loss and the decoding suit the model's heads."""
    model, heads = config.model.name, pipeline.heads
    for name in set(config.loss.weights) - {*ROLL_NAMES, *PEDAL_ROLLS, *heads}:
        raise unknown("head in loss.weights:", name, heads)
    for name in sorted(heads.keys() - pipeline.blank_targets.keys()):
        raise UsageError(f"the codec {config.codec.name} makes no target for the head {name}; give it one")
    if pipeline.model.reads_targets and type(pipeline.model).predict is Architecture.predict:
        raise UsageError(f"{model} reads its targets, and transcribing has none; write its `predict`")
    if pipeline.gives_rolls:
        _check_rolls(config, pipeline)
    if min(config.data.frames, config.chunks.frames) < pipeline.fewest_frames:
        raise UsageError(
            f"this model needs data.frames and chunks.frames of {pipeline.fewest_frames} or more"
        )


def _check_rolls(config: ConfigDict, pipeline: Pipeline) -> None:
    model, heads = config.model.name, pipeline.heads
    if "frame" not in heads or heads["frame"].width != pipeline.grid.pitches:
        raise UsageError(f"{model} has no `frame` head as wide as rolls.pitches; declare one, or a codec")
    loss = heads["frame"].loss
    if isinstance(loss, str) and (config.loss.criterion == "cross_entropy") != (loss == "cross_entropy"):
        raise UsageError(f"config.loss.criterion does not suit the frames of {model}; use {loss}")
    if config.decoding.rule in RULES and (lacking := RULES[config.decoding.rule].rolls - heads.keys()):
        raise UsageError(f"config.decoding.rule: {model} gives no {min(lacking)}s; use runs")


def check_new_run(config: ConfigDict, pipeline: Pipeline) -> None:
    for effect in _CHANCES:
        _check_range(f"augment.{effect}", config.augment[effect], 1)
    for shift in ("pitch_shift", "detune"):
        _check_range(f"augment.{shift}", config.augment[shift], _MOST_SEMITONES)
    gain = config.augment.gain
    if len(gain) != 2 or not all(isinstance(x, int | float) and math.isfinite(x) for x in gain):
        raise UsageError(f"config.augment.gain is {gain}; give a range of decibels, such as (-12, 6)")
    Mixing(**config.mix)
    if config.init_from and config.warm_start:
        raise UsageError("config.init_from and warm_start are two ways to begin; give one")
    pipeline.frontend.check()
    pipeline.model.check(pipeline.frontend, pipeline.grid)
    _check_range("rolls.pitches", config.rolls.pitches, _HIGHEST + 1 - config.rolls.lowest)
    _check_range("decoding.mean_velocity", config.decoding.mean_velocity, _HIGHEST)


def _check_range(key: str, value: float, most: float) -> None:
    if not 0 <= value <= most:
        raise UsageError(
            f"config.{key} is {value}; give {'0 or more' if most == math.inf else f'0 to {most}'}"
        )
