"""Turns a config into the typed objects that the loop runs."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from ml_collections import ConfigDict

from amt_jax import registry
from amt_jax.configs.keys import COMPONENTS
from amt_jax.data.augment import Augmentation
from amt_jax.data.batches import BatchAt, Batches, Pool, parse_mixture
from amt_jax.data.datasets import LABELS, Split, open_dataset
from amt_jax.data.mapped import MappedRecordings
from amt_jax.data.mixing import Mixing
from amt_jax.data.resident import ResidentBatches, fastest_speed, stored_length
from amt_jax.errors import UsageError
from amt_jax.host import code
from amt_jax.inference.api import settings_of
from amt_jax.methods.method import Accumulated, Descent, Learner, Loss, Method
from amt_jax.methods.resampled import OnResampled, Resampling
from amt_jax.methods.supervised import Supervised
from amt_jax.models.building import build_pipeline
from amt_jax.models.pipeline import Pipeline
from amt_jax.notes.notes import Lengths
from amt_jax.training.checks import check_combination, check_config, check_new_run
from amt_jax.training.optimizers import Optimizer
from amt_jax.training.parameter_groups import Groups, parameter_groups
from amt_jax.training.sharding import Sharded, make_mesh

Mixture = list[tuple[Split, float]]  # datasets, with their weights

_TRAINING_CODE = ("training", "methods", "models", "kernels", "data", "audio", "codecs", "notes")


def build(config: ConfigDict, resumed: bool = False) -> tuple[Pipeline, Learner]:
    """A `resumed` run may keep values that an earlier release accepted and this one refuses."""
    check_config(config, resumed)
    pipeline, methods = build_pipeline(config.to_dict()), enabled_methods(config)
    pipeline = dataclasses.replace(pipeline, authors_weights=config.initial_weights == "authors")
    if not resumed:
        check_new_run(config, pipeline)
    check_combination(config, pipeline)
    for method in methods:
        method.check(pipeline)
    settings_of(config.to_dict())  # first used in validation, but a mistake should show now

    loss: Loss = Supervised(
        pipeline, config.loss.criterion, config.loss.weights.to_dict(), config.loss.level_weight
    )
    for method in methods:
        loss = functools.partial(method.loss, loss, pipeline)
    groups = parameter_groups(config, pipeline)
    learner: Learner = Descent(pipeline, groups.without_frozen(loss), _optimizer(config, groups))
    for method in methods:
        learner = method.learner(learner, pipeline, functools.partial(_optimizer, config))
    if is_resident(config, pipeline):
        learner = OnResampled(learner, build_resampling(config, pipeline))
    return pipeline, learner if config.accumulate == 1 else Accumulated(learner, config.accumulate)


def enabled_methods(config: ConfigDict) -> list[Method]:
    """In the order in which they apply."""
    methods = [
        registry.make("method", {"name": name} | {key: x for key, x in section.items() if key != "enabled"})
        for name, section in sorted(config.to_dict().items())
        if isinstance(section, dict) and section.get("enabled")
    ]
    return sorted(methods, key=lambda method: method.order)


def _optimizer(
    config: ConfigDict, groups: Groups | None = None, **changes: Any
) -> optax.GradientTransformation:
    built = dataclasses.replace(Optimizer(**config.optimizer), **changes).build(config.steps, groups)
    if config.accumulate == 1:
        return built
    mean = config.loss.criterion != "summed_squared"
    return optax.MultiSteps(built, config.accumulate, use_grad_mean=mean).gradient_transformation()


def is_resident(config: ConfigDict, pipeline: Pipeline) -> bool:
    """Whether `data.resident` is on, and the config needs nothing that resident batches lack."""
    shifts = {"pitch_shift": config.augment.pitch_shift, "detune": config.augment.detune}
    linear = Augmentation(
        **shifts, interpolation="linear" if any(shifts.values()) else config.augment.interpolation
    )
    return (
        config.data.resident
        and pipeline.gives_rolls
        and Augmentation(**config.augment) == linear
        and config.rolls.timing == "instant"
        and {name: head.target for name, head in pipeline.heads.items()} == {"frame": "frame"}
        and not enabled_methods(config)
        and not config.mix.stems
    )


def build_resampling(config: ConfigDict, pipeline: Pipeline) -> Resampling:
    return Resampling(
        pipeline.frontend.samples(config.data.frames), fastest_speed(Augmentation(**config.augment))
    )


def own_components(config: ConfigDict) -> list[type]:
    """The user's own classes among those that the config names."""
    named = [registry.find(kind, config[kind].name) for kind in COMPONENTS]
    return [x for x in (*named, *map(type, enabled_methods(config))) if not registry.is_shipped(x)]


def training_code(config: ConfigDict) -> str:
    """A digest of the code that would train it now."""
    return code.digest(_TRAINING_CODE, own_components(config))


def unlabelled_size(config: ConfigDict) -> int:
    return max((method.unlabelled_crops(config.batch_size) for method in enabled_methods(config)), default=0)


def batch_sizes(config: ConfigDict) -> list[int]:
    """The labelled batch, and any unlabelled one."""
    return [size for size in (config.batch_size, unlabelled_size(config)) if size]


def build_sharded(
    config: ConfigDict, pipeline: Pipeline, learner: Learner, devices: Sequence[jax.Device]
) -> Sharded:
    for size in batch_sizes(config):
        if size > 1 and size % config.accumulate:
            raise UsageError(f"config.accumulate is {config.accumulate}; give a divisor of the batch, {size}")
    mesh = make_mesh(devices, config.mesh.fsdp)
    return Sharded(learner, mesh, config.seed, batch_shapes(config, pipeline), config.deterministic)


def batch_shapes(config: ConfigDict, pipeline: Pipeline) -> dict[str, jax.ShapeDtypeStruct]:
    """A batch to trace a step with, where there is no data."""
    size, frames = config.batch_size, config.data.frames
    samples = pipeline.frontend.samples(frames)
    batch = {"dataset": jax.ShapeDtypeStruct((size,), jnp.int32)}
    for name, blank in {**pipeline.blank_targets, "audio": np.zeros(samples, np.float32)}.items():
        batch[name] = jax.ShapeDtypeStruct((size, *blank.shape), blank.dtype)
        batch[f"has_{name}"] = jax.ShapeDtypeStruct((size,), bool)
    if is_resident(config, pipeline):
        del batch["audio"]
        batch["stored"] = jax.ShapeDtypeStruct(
            (size, stored_length(samples, Augmentation(**config.augment))), jnp.int16
        )
        batch["scale"] = batch["stride"] = jax.ShapeDtypeStruct((size,), jnp.float32)
    if unlabelled := unlabelled_size(config):
        batch["unlabelled"] = jax.ShapeDtypeStruct((unlabelled, samples), jnp.float32)
    return batch


def build_batches(config: ConfigDict, pipeline: Pipeline) -> tuple[BatchAt, dict[str, str]]:
    """Also returns the fingerprint of each dataset drawn from."""
    fingerprints = {}

    def opened(mixture: str, lengths: Lengths | None = None) -> Mixture:
        datasets = _open_mixture(config, mixture, "train", lengths)
        fingerprints.update({dataset.name: dataset.fingerprint for dataset, _ in datasets})
        return datasets

    labelled = opened(config.data.train, LABELS[config.data.labels])
    unlabelled = opened(config.data.unlabelled or config.data.train) if unlabelled_size(config) else []
    mixing, overlays = Mixing(**config.mix), None
    if mixing.overlay:
        laid_over = opened(mixing.overlay, LABELS[config.data.labels])
        overlays = Pool.of(laid_over, True, True, config.data.by_length)
    batches = _batches(config, pipeline, labelled, unlabelled, songs=bool(mixing.stems))
    batches = dataclasses.replace(batches, mixing=mixing, overlays=overlays)
    return _as_the_step_takes(config, pipeline, batches, repr(fingerprints)), fingerprints


def validation_batches(config: ConfigDict, pipeline: Pipeline, dataset: Split) -> BatchAt:
    """Without augmentation, and the same for every seed."""
    batches = _batches(config, pipeline, [(dataset, 1)], [(dataset, 1)] if unlabelled_size(config) else [])
    trained_on = list(parse_mixture(config.data.train))
    number = trained_on.index(dataset.name) if dataset.name in trained_on else -1
    pool = dataclasses.replace(batches.labelled, dataset=np.full_like(batches.labelled.dataset, number))
    batches = dataclasses.replace(batches, labelled=pool, seed=0, augmentation=Augmentation())
    names = [recording.name for recording in dataset.recordings]
    return _as_the_step_takes(config, pipeline, batches, repr([dataset.fingerprint, names]))


def validation_data(config: ConfigDict, split: str) -> Mixture:
    mixture = config.data.validation or next(iter(parse_mixture(config.data.train)))
    return _open_mixture(config, mixture, split, LABELS[config.data.labels])


def _open_mixture(config: ConfigDict, mixture: str, split: str, lengths: Lengths | None) -> Mixture:
    return [
        (open_dataset(name, split, config.data.dir, lengths=lengths), weight)
        for name, weight in parse_mixture(mixture).items()
    ]


def _batches(
    config: ConfigDict, pipeline: Pipeline, labelled: Mixture, unlabelled: Mixture, songs: bool = True
) -> Batches:
    needs_audio = all(method.needs_audio for method in enabled_methods(config))
    return Batches(
        labelled=Pool.of(labelled, needs_audio, True, config.data.by_length, songs),
        frontend=pipeline.frontend,
        grid=pipeline.grid,
        codec=pipeline.codec,
        frames=config.data.frames,
        size=config.batch_size,
        seed=config.seed,
        augmentation=Augmentation(**config.augment),
        unlabelled=Pool.of(unlabelled, True, False, config.data.by_length, songs) if unlabelled else None,
        unlabelled_size=unlabelled_size(config),
        exact_shares=config.data.exact_shares,
    )


def _as_the_step_takes(config: ConfigDict, pipeline: Pipeline, batches: Batches, fingerprint: str) -> BatchAt:
    if not is_resident(config, pipeline):
        return batches
    recordings = batches.labelled.recordings
    if (rate := max(rate for _, rate in recordings)) > pipeline.frontend.sample_rate:
        raise UsageError(
            f"config.data.resident needs audio at the front end's rate or below, and some is at {rate} "
            "Hz; set it to False"
        )
    length = batch_shapes(config, pipeline)["stored"].shape[1]
    return ResidentBatches(batches, MappedRecordings(recordings, fingerprint), length)
