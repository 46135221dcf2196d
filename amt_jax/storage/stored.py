"""Models at rest: bundled by name, in a workdir, or exported as one safetensors file."""

import contextlib
import dataclasses
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from amt_jax.audio.frontends.mel import Mel
from amt_jax.errors import InputError, unknown
from amt_jax.host import buckets
from amt_jax.host.files import PathLike, write_bytes
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.models.registry import build_pipeline
from amt_jax.storage.bundled import BUNDLED

FORMAT_VERSION = 1

_FILTERBANK = "frontend/filterbank"


@dataclasses.dataclass(frozen=True)
class StoredModel:
    config: dict[str, Any]
    pipeline: Pipeline
    variables: Variables


def read_config(model: PathLike) -> dict[str, Any]:
    path, is_file = _locate(model)
    if is_file:
        return _read_file(path)[0]
    from amt_jax.storage import workdir

    return workdir.read_config(path)


def read_model(model: PathLike) -> StoredModel:
    path, is_file = _locate(model)
    config, tensors = _read_file(path) if is_file else (read_config(path), None)
    try:
        pipeline = build_pipeline(config)
        if tensors and _FILTERBANK in tensors and isinstance(pipeline.frontend, Mel):
            frontend = dataclasses.replace(pipeline.frontend, stored=tensors.pop(_FILTERBANK))
            pipeline = dataclasses.replace(pipeline, frontend=frontend)
        # Tracing the network takes a while, and the bundled weights' shapes are tested.
        like = (
            {} if model in BUNDLED else jax.eval_shape(pipeline.init, jax.ShapeDtypeStruct((2,), np.uint32))
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{model}: its config is damaged ({error!r}); export the model again") from None
    if tensors is None:
        from amt_jax.storage import workdir

        tensors = flat(workdir.read_variables(path, like))
    if like:
        check_tensors(str(model), tensors, flat(like))
    return StoredModel(
        config, pipeline, {"batch_stats": {}, **traverse_util.unflatten_dict(tensors, sep="/")}
    )


def write_model(path: PathLike, model: StoredModel) -> None:
    """The file names no folder of the machine that wrote it."""
    tensors = {name: np.ascontiguousarray(x) for name, x in flat(model.variables).items()}
    if isinstance(model.pipeline.frontend, Mel):
        tensors[_FILTERBANK] = model.pipeline.frontend.filterbank
    config = {
        **model.config,
        "data": {**model.config["data"], "dir": ""},
        **{
            key: os.path.basename(model.config[key].rstrip("/"))
            for key in {"init_from", "base"} & {*model.config}
        },
    }
    metadata = {"format": "amt-jax", "format_version": str(FORMAT_VERSION), "config": json.dumps(config)}
    write_bytes(path, safetensors.numpy.save(tensors, metadata))


def flat(variables: Variables) -> dict[str, Any]:
    return traverse_util.flatten_dict(variables, sep="/")


def check_tensors(source: str, tensors: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for name in sorted(tensors.keys() | wanted.keys()):
        found, needed = (
            f"has shape {side[name].shape}" if name in side else "is absent" for side in (tensors, wanted)
        )
        if found != needed:
            raise InputError(f"{source}: {name} {found}, and by the config it {needed}; use a matching pair")
        if not np.isfinite(tensors[name]).all():
            raise InputError(f"{source}: {name} is not finite; the model is damaged, so export it again")


def _locate(model: PathLike) -> tuple[PathLike, bool]:
    """Where the model is, and whether that is a file rather than a workdir."""
    name = os.fspath(model)
    if isinstance(model, str) and name in BUNDLED:
        return BUNDLED[name], True
    path = buckets.anywhere(name) if buckets.is_remote(name) else Path(name)
    if path.exists():
        return model, not path.is_dir()
    if name.isidentifier():
        raise unknown("model (no such file or workdir either)", name, BUNDLED)
    raise InputError(
        f"{name}: no such model; give a workdir, an exported file, or one of {', '.join(BUNDLED)}"
    )


def _read_file(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with _on_disk(path) as copy, safetensors.safe_open(copy, "np") as file:
            metadata = file.metadata() or {}
            version = int(metadata["format_version"])
            if version <= FORMAT_VERSION:
                names = file.keys()
                return dict(json.loads(metadata["config"])), {name: file.get_tensor(name) for name in names}
    except InputError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: it is damaged, or no amt-jax model; write one with `amt-jax export` or `import-torch`"
        ) from None
    raise InputError(f"{path}: its format, {version}, is newer than this release; upgrade amt-jax")


@contextlib.contextmanager
def _on_disk(path: PathLike) -> Iterator[Path]:
    if not buckets.is_remote(path):
        yield Path(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        buckets.download(path, copy := Path(folder, "model"))
        yield copy
