"""Refuses a config that makes no sense, before anything is compiled or written."""

import math

from ml_collections import ConfigDict

from amt_jax.configs.defaults import defaults
from amt_jax.configs.loading import flatten
from amt_jax.errors import UsageError, unknown

LABELS = {"stored": None, "pedal": True, "key_release": False}

_POSITIVE = (
    *("steps", "batch_size", "accumulate", "log_every", "checkpoint_every", "eval_every", "mesh.fsdp"),
    *("data.frames", "optimizer.decay_every", "optimizer.decay_rate", "rolls.pitches"),
)
_SIGNED = ("sampler.guidance",)
_FRACTIONS = ("optimizer.cooldown", "optimizer.momentum", "optimizer.average", "diffusion.dropout")
_CHOICES = {"dtype": ("float32", "bfloat16"), "data.labels": tuple(LABELS)}
_OWN_FRONTENDS = {"piano": "log_frequency", "invariant": "regions"}
_NO_ADDITIONS = {
    "diffroll": "predicts a roll's values under noise, not probabilities",
    "invariant": "predicts single frames with a linear output, not a roll of probabilities",
}
_UNET_FRAMES = 16


def check_config(config: ConfigDict) -> None:
    values = flatten(config)
    expected = {*flatten(defaults("paper")), "frontend.name", "model.name"}
    for key in sorted(expected - values.keys()):
        raise UsageError(f"the config has no {key}; begin it with amt_jax.configs.load() or defaults()")
    for key in sorted(values.keys() - expected):
        if key.count(".") and not key.startswith(("frontend.", "model.")):
            raise unknown("config key", key, expected)
    _check_values(values)
    _check_combination(config)


def _check_values(values: dict[str, object]) -> None:
    for key, value in values.items():
        if key in _CHOICES and value not in _CHOICES[key]:
            raise unknown(key, str(value), _CHOICES[key])
        if not isinstance(value, int | float) or key in _SIGNED:
            continue
        sized = key.startswith("model.") and type(value) is int and key != "model.units"
        if (key in _POSITIVE or sized) and not value > 0:
            raise UsageError(f"config.{key} is {value}; give a number above 0")
        if not 0 <= value <= (1 if key in _FRACTIONS else math.inf):
            raise UsageError(
                f"config.{key} is {value}; give {'0 to 1' if key in _FRACTIONS else '0 or more'}"
            )


def _check_combination(config: ConfigDict) -> None:
    model, frontend = config.model.name, config.frontend.name
    if _OWN_FRONTENDS.get(model, frontend) != frontend or (frontend == "regions" and model != "invariant"):
        raise UsageError(f"the {model} model cannot read the {frontend} front end; keep config.frontend.name")
    for addition in ("adversarial", "reconstruction", "vat"):
        if config[addition].enabled and model in _NO_ADDITIONS:
            raise UsageError(
                f"config.{addition} does not suit {model}, which {_NO_ADDITIONS[model]}; disable it"
            )
    if config.diffusion.enabled and model != "diffroll":
        raise UsageError(f"config.diffusion needs a denoiser, and {model} takes no noisy roll; use diffroll")
    if model in _NO_ADDITIONS and config.loss.criterion == "cross_entropy":
        raise UsageError(f"config.loss.criterion: {model} gives no logits; use a squared error")
    if model in ("onsets_frames", "unet", "piano") and config.loss.criterion != "cross_entropy":
        raise UsageError(f"config.loss.criterion: {model} gives logits; use cross_entropy")
    if model in ("unet", *_NO_ADDITIONS) and config.decoding.rule != "runs":
        raise UsageError(f"config.decoding.rule: {model} gives no onsets; use runs")
    if config.model.get("kernel_size", 1) % 2 == 0:
        raise UsageError("config.model.kernel_size is even, so it has no centre; give an odd number")
    halved = model == "unet" or config.reconstruction.enabled
    if halved and min(config.data.frames, config.chunks.frames) < _UNET_FRAMES:
        raise UsageError(
            f"a U-net halves time four times; make data.frames and chunks.frames {_UNET_FRAMES}+"
        )
