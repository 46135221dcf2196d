"""Turns a config into the typed objects that the loop runs."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import optax
from ml_collections import ConfigDict

from amt_jax.data.augment import Augmentation
from amt_jax.data.batches import Batches, Pool, parse_mixture
from amt_jax.data.datasets import LABELS, Split, open_dataset
from amt_jax.errors import UsageError
from amt_jax.inference.api import settings_of
from amt_jax.methods.adversarial import Adversarial
from amt_jax.methods.diffusion import Denoising
from amt_jax.methods.method import Accumulated, Descent, Loss, Method
from amt_jax.methods.supervised import Supervised
from amt_jax.methods.vat import VAT
from amt_jax.models.discriminator import Discriminator
from amt_jax.models.pipeline import Pipeline
from amt_jax.models.registry import build_pipeline
from amt_jax.training.checks import check_combination, check_config, check_new_run
from amt_jax.training.optimizers import Optimizer
from amt_jax.training.sharding import Sharded, make_mesh


@dataclasses.dataclass(frozen=True)
class Schedule:
    """What the loop does, and at which steps."""

    steps: int
    log_every: int
    checkpoint_every: int
    eval_every: int
    fine_tunes: bool
    profile: bool
    workers: int


def build_schedule(config: ConfigDict) -> Schedule:
    steps = config.steps, config.log_every, config.checkpoint_every, config.eval_every
    return Schedule(*steps, bool(config.init_from), config.profile, config.data.workers)


def build(config: ConfigDict, resumed: bool = False) -> tuple[Pipeline, Method]:
    """A `resumed` run keeps values that its release took and this one refuses."""
    check_config(config)
    pipeline = build_pipeline(config.to_dict())
    check_combination(config, pipeline)
    if not resumed:
        check_new_run(config, pipeline)
    settings_of(config.to_dict())  # first used in validation, but a mistake should show now
    optimizer = Optimizer(**config.optimizer)

    def accumulating(optimizer: Optimizer) -> optax.GradientTransformation:
        built = optimizer.build(config.steps)
        if config.accumulate == 1:
            return built
        mean = config.loss.criterion != "summed_squared"
        return optax.MultiSteps(built, config.accumulate, use_grad_mean=mean).gradient_transformation()

    method: Method
    method = descent = Descent(pipeline, _loss(config, pipeline), accumulating(optimizer))
    if (gan := config.adversarial).enabled:
        slower = dataclasses.replace(optimizer, name="adam", learning_rate=gan.learning_rate, average=0.0)
        method = Adversarial(
            descent,
            Discriminator(gan.channels, tuple(name for name, head in pipeline.heads.items() if head.judged)),
            accumulating(slower),
            gan.criterion,
            gan.mixup,
            gan.task_weight,
            gan.mixing,
        )
    return pipeline, method if config.accumulate == 1 else Accumulated(method, config.accumulate)


def _loss(config: ConfigDict, pipeline: Pipeline) -> Loss:
    if config.diffusion.enabled:
        return Denoising(pipeline, config.diffusion.dropout)
    return Supervised(
        pipeline,
        config.loss.criterion,
        config.loss.weights.to_dict(),
        config.reconstruction.first_weight,
        config.reconstruction.spectrogram_weight,
        config.reconstruction.second_weight,
        VAT(config.vat.weight, config.vat.epsilon) if config.vat.enabled else None,
        config.loss.level_weight,
    )


def unlabelled_size(config: ConfigDict) -> int:
    return (config.vat.batch_size or config.batch_size) if config.vat.enabled else 0


def build_sharded(
    config: ConfigDict, pipeline: Pipeline, method: Method, devices: Sequence[jax.Device]
) -> Sharded:
    mesh, parts = make_mesh(devices, config.mesh.fsdp), len(devices) * config.accumulate
    for key, size in uneven_batches(config, parts).items():
        raise UsageError(f"config.{key} is {size}; give a multiple of {parts} (devices times accumulate)")
    return Sharded(method, mesh, config.seed, batch_shapes(config, pipeline))


def uneven_batches(config: ConfigDict, parts: int) -> dict[str, int]:
    """By key, the sizes that cannot be split into so many parts. A single example goes to every device."""
    sizes = {"batch_size": config.batch_size, "vat.batch_size": unlabelled_size(config)}
    return {key: size for key, size in sizes.items() if size > 1 and size % parts}


def batch_shapes(config: ConfigDict, pipeline: Pipeline) -> dict[str, jax.ShapeDtypeStruct]:
    """A batch to trace a step with, where there is no data."""
    size, frames = config.batch_size, config.data.frames
    samples = pipeline.frontend.samples(frames)
    shapes = {name: (size, frames, target.width) for name, target in pipeline.targets.items()}
    batch = {}
    for name, shape in {**shapes, "audio": (size, samples)}.items():
        batch[name] = jax.ShapeDtypeStruct(shape, jnp.float32)
        batch[f"has_{name}"] = jax.ShapeDtypeStruct((size,), bool)
    if config.vat.enabled:
        batch["unlabelled"] = jax.ShapeDtypeStruct((unlabelled_size(config), samples), jnp.float32)
    return batch


def build_batches(config: ConfigDict, pipeline: Pipeline) -> tuple[Batches, dict[str, str]]:
    """Also returns the fingerprint of each dataset drawn from."""
    fingerprints = {}

    def pool(mixture: str, audio: bool, notes: bool) -> Pool:
        pedal = LABELS[config.data.labels] if notes else None
        datasets = [
            (open_dataset(name, "train", config.data.dir, pedal=pedal), weight)
            for name, weight in parse_mixture(mixture).items()
        ]
        fingerprints.update({dataset.name: dataset.fingerprint for dataset, _ in datasets})
        return Pool.of(datasets, audio, notes, config.data.by_length)

    unlabelled = config.data.unlabelled or config.data.train
    batches = Batches(
        labelled=pool(config.data.train, audio=not config.diffusion.enabled, notes=True),
        frontend=pipeline.frontend,
        grid=pipeline.grid,
        targets=pipeline.targets,
        frames=config.data.frames,
        size=config.batch_size,
        seed=config.seed,
        augmentation=Augmentation(**config.augment),
        unlabelled=pool(unlabelled, audio=True, notes=False) if config.vat.enabled else None,
        unlabelled_size=unlabelled_size(config),
        exact_shares=config.data.exact_shares,
    )
    return batches, fingerprints


def validation_data(config: ConfigDict, split: str) -> Split:
    name = config.data.validation or next(iter(parse_mixture(config.data.train)))
    return open_dataset(name, split, config.data.dir, pedal=LABELS[config.data.labels])
