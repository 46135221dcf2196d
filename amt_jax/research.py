"""The public names for your own models, front ends, codecs, methods, datasets and tables.

`docs/extending.md` shows how they meet, and `examples/` has a model, a method and a codec.
"""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.codecs.codec import Codec, Crop, Prediction
from amt_jax.codecs.events import Event
from amt_jax.configs.loading import resolve
from amt_jax.data.recording import Recording
from amt_jax.data.sources.dataset import Dataset
from amt_jax.experiments.table import Row, Run, Table
from amt_jax.host.files import PathLike
from amt_jax.methods.method import Method, Outcome, State
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.registry import register
from amt_jax.synthesis.playback import render

__all__ = [
    "Architecture",
    "Codec",
    "Crop",
    "Dataset",
    "Event",
    "Frontend",
    "Head",
    "Method",
    "Outcome",
    "Prediction",
    "Recording",
    "Row",
    "Run",
    "State",
    "Table",
    "batches",
    "evaluate",
    "register",
    "render",
    "train",
    "usual_heads",
]


def train(config: ConfigDict | str, workdir: PathLike, overrides: Mapping[str, Any] | None = None) -> None:
    """Trains a model on all of JAX's devices, or resumes its training, as `amt-jax train` does.

    On several hosts, call `jax.distributed.initialize` first, and then this on each.

    Args:
        config: From `amt_jax.configs.load` or `defaults`, with your changes; it is left as it is. Or what
            `--config` takes.
        workdir: A folder or `gs://` path for the checkpoints and logs. Afterwards it serves as a model.
        overrides: Values by dotted key, as `--config.KEY=VALUE` gives them.
    """
    from amt_jax.training import loop, resuming

    resolved, origin = resuming.config_for(config, overrides or {}, os.fspath(workdir))
    loop.train(resolved, os.fspath(workdir), origin)


def evaluate(
    model: PathLike, dataset: str, split: str = "test", data_dir: PathLike | None = None, **options: Any
) -> dict[str, Any]:
    """Scores a model on a prepared dataset, as `amt-jax evaluate` does.

    Args:
        model: A bundled model's name, an exported file, or a workdir, which may end in `@last` or `@STEP`.
        dataset: The dataset's name, such as `"maps"` or `"folder"`.
        split: `"train"`, `"validation"`, `"test"` or `"all"`.
        data_dir: Where it was prepared. By default `TFDS_DATA_DIR`, and then TFDS's own folder.
        **options: Those of `amt_jax.load`, and these.
            `only`: globs of the names of the recordings to score.
            `protocol`: the name of a paper's rules of scoring.
            `key_release`: whether the true notes end as their keys rise, whatever the pedal does.
            `tune`: whether to use the thresholds that do best on the validation split.
            `report`: a folder for a page that shows the model's errors.
            `overwrite`: whether that may replace files that are not an earlier report's.

    Returns:
        What `--json` writes: scores as fractions under `"mean"`, `"std"` and each of the `"recordings"`.
    """
    from amt_jax.evaluation.api import evaluate_model

    return evaluate_model(model, dataset, split, data_dir, **options).to_json()


def batches(
    config: ConfigDict | str, overrides: Mapping[str, Any] | None = None, *, first_step: int = 1
) -> Iterator[dict[str, np.ndarray]]:
    """The batches that `train` would take, for a loop of your own. Each depends on seed and step alone.

    Args:
        config: As for `train`.
        overrides: As for `train`.
        first_step: Where to begin. The last is `config.steps`.

    Returns:
        NumPy arrays by name. `audio` is `[batch, samples]`, and each head's target `[batch, time, width]`.
        For each of those, `has_NAME` says which rows have it. A method may ask for `unlabelled` audio too.
        `dataset` is each row's place in `data.train`.
    """
    from amt_jax.training.build import build, build_batches, build_resampling

    resolved = resolve(config, overrides)
    pipeline, _ = build(resolved)
    at_step, resampling = build_batches(resolved, pipeline)[0], build_resampling(resolved, pipeline)
    steps = range(first_step, resolved.steps + 1)
    return ({name: np.asarray(x) for name, x in resampling(at_step(step)).items()} for step in steps)  # type: ignore[arg-type]
