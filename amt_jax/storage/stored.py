"""Models at rest: bundled by name, in a workdir, or exported as one safetensors file, here or afar."""

import contextlib
import dataclasses
import json
import logging
import os
import re
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from amt_jax import registry
from amt_jax.audio.frontends.mel import Mel
from amt_jax.errors import InputError, MissingComponent, UsageError, naming, unknown
from amt_jax.host import buckets, temporary
from amt_jax.host.files import PathLike, any_path, write_bytes
from amt_jax.host.own_code import fingerprint
from amt_jax.models.building import build_pipeline
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.storage import hub
from amt_jax.storage.bundled import AUTO, BUNDLED
from amt_jax.storage.limits import check_sizes

FORMAT_VERSION = 1

_FORMAT = "amt-jax"
_FILTERBANK = "frontend/filterbank"
_RUN_FILES = ("config.json", "run.json", "metrics.jsonl")
_CHECKPOINT = re.compile(r"(.+)@(best|last|\d+)")
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class StoredModel:
    config: dict[str, Any]
    pipeline: Pipeline
    variables: Variables


class _Place(NamedTuple):
    path: PathLike
    is_file: bool
    checkpoint: str = ""  # of a workdir: `best`, `last` or a step


def read_config(model: PathLike) -> dict[str, Any]:
    place = _locate(model)
    if place.is_file:
        return _read_file(place.path)[0]
    from amt_jax.storage import workdir

    return workdir.read_config(place.path)


def read_tensors(model: PathLike) -> dict[str, np.ndarray]:
    """Its variables by path, or the arrays of any safetensors file. No component need be registered."""
    warn_if_hidden(model)
    place = _locate(model)
    tensors = _read_safetensors(place.path)[1] if place.is_file else _read(model)[1]
    return {name: x for name, x in tensors.items() if name != _FILTERBANK}


def read_model(model: PathLike, warn: bool = True) -> StoredModel:
    if warn:
        warn_if_hidden(model)
    config, tensors = _read(model)
    try:
        with naming(model):
            check_sizes(config)
            pipeline = build_pipeline(config)
        if _FILTERBANK in tensors and isinstance(pipeline.frontend, Mel):
            frontend = dataclasses.replace(pipeline.frontend, stored=tensors.pop(_FILTERBANK))
            pipeline = dataclasses.replace(pipeline, frontend=frontend)
        # Tracing the model takes a while, and the bundled weights' shapes are tested.
        like = (
            {} if model in BUNDLED else jax.eval_shape(pipeline.init, jax.ShapeDtypeStruct((2,), np.uint32))
        )
    except MissingComponent as error:
        raise InputError(str(error)) from None
    except (ArithmeticError, KeyError, TypeError, ValueError) as error:
        cause = str(error).removeprefix(f"{model}: ") if isinstance(error, InputError) else repr(error)
        raise InputError(f"{model}: its config is damaged ({cause}); export the model again") from None
    if like:
        check_tensors(str(model), tensors, flat(like))
    return StoredModel(
        config, pipeline, {"batch_stats": {}, **traverse_util.unflatten_dict(tensors, sep="/")}
    )


def require_trained_code(model: PathLike) -> None:
    """Refuses a workdir's weights for components of the user's that have changed. A file records no code."""
    if not (place := _locate(model)).is_file:
        from amt_jax.storage import workdir

        config = {"codec": {"name": "rolls"}, **workdir.read_config(place.path)}
        classes = [registry.find(kind, config[kind]["name"]) for kind in ("frontend", "model", "codec")]
        workdir.require_same_code(place.path, fingerprint(classes), "train it again")


def write_model(path: PathLike, model: StoredModel) -> None:
    """The file names no folder of the machine that wrote it."""
    tensors = {name: np.array(x, order="C") for name, x in flat(model.variables).items()}
    if isinstance(model.pipeline.frontend, Mel):
        tensors[_FILTERBANK] = model.pipeline.frontend.filterbank
    starts = {"init_from", "base", "warm_start"} & model.config.keys()
    config = {
        **model.config,
        "data": {**model.config["data"], "dir": ""},
        **{key: os.path.basename(model.config[key].rstrip("/")) for key in starts},
    }
    metadata = {"format": _FORMAT, "format_version": str(FORMAT_VERSION), "config": json.dumps(config)}
    write_bytes(path, safetensors.numpy.save(tensors, metadata))


def files_of(model: PathLike) -> list[PathLike]:
    """The inputs that no output may replace: its file, or the records of its workdir."""
    place = _locate(model)
    return [place.path] if place.is_file else [f"{os.fspath(place.path).rstrip('/')}/{x}" for x in _RUN_FILES]


def flat(variables: Variables) -> dict[str, Any]:
    return traverse_util.flatten_dict(variables, sep="/")


def check_tensors(
    source: str, tensors: Mapping[str, Any], wanted: Mapping[str, Any], cure: str = "use a matching pair"
) -> None:
    for name in sorted(tensors.keys() | wanted.keys()):
        found, needed = (
            f"has shape {side[name].shape}" if name in side else "is absent" for side in (tensors, wanted)
        )
        if found != needed:
            raise InputError(f"{source}: {name} {found}, and by the config it {needed}; {cure}")
        if not np.isfinite(tensors[name]).all():
            raise InputError(f"{source}: {name} is not finite; the model is damaged, so export it again")


def warn_if_hidden(model: PathLike, names: Container[str] = BUNDLED) -> None:
    """A bundled model's name comes before a path."""
    if isinstance(model, str) and model in names and Path(model, "config.json").exists():
        _log.warning("using the bundled %s; for the workdir of that name, say ./%s", model, model)


def _read(model: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    place = _locate(model)
    if place.is_file:
        return _read_file(place.path)
    from amt_jax.storage import workdir

    return workdir.read_config(place.path), flat(workdir.read_variables(place.path, place.checkpoint))


def _locate(model: PathLike) -> _Place:
    name = os.fspath(model)
    if isinstance(model, str) and name in BUNDLED:
        return _Place(BUNDLED[name], True)
    if name.startswith(hub.SCHEME):
        return _Place(name, True)
    if (path := any_path(name)).exists():
        return _Place(model, not path.is_dir())
    if picked := _CHECKPOINT.fullmatch(name):
        if any_path(picked[1]).is_dir():
            return _Place(picked[1], False, picked[2])
        if picked[1] in BUNDLED or any_path(picked[1]).exists():
            raise UsageError(f"{name}: only a workdir has checkpoints; leave out @{picked[2]}")
    elif "@" in name and any_path(name.rpartition("@")[0] or name).is_dir():
        raise UsageError(f"{name}: no such checkpoint; after the @, give best, last or a step")
    if name == AUTO:
        raise UsageError(f"auto picks a model only for transcribing files; give one of {', '.join(BUNDLED)}")
    if name.isidentifier():
        raise unknown("model (no such file or workdir either)", name, BUNDLED)
    raise InputError(
        f"{name}: no such model; give a workdir, an exported file, or one of {', '.join(BUNDLED)}"
    )


def _read_file(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    metadata, tensors = _read_safetensors(path)
    with contextlib.suppress(KeyError, TypeError, ValueError):
        if int(metadata["format_version"]) <= FORMAT_VERSION:
            return dict(json.loads(metadata["config"])), tensors
    raise _no_model(path)


def _read_safetensors(path: PathLike) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    try:
        with _on_disk(path) as copy, safetensors.safe_open(copy, "np") as file:
            metadata, names = file.metadata() or {}, file.keys()
            version = int(metadata["format_version"]) if metadata.get("format") == _FORMAT else 0
            if version <= FORMAT_VERSION:
                return metadata, {name: file.get_tensor(name) for name in names}
    except InputError:
        raise
    except (safetensors.SafetensorError, AttributeError, KeyError, TypeError, ValueError):
        raise _no_model(path) from None
    raise InputError(f"{path}: its format, {version}, is newer than this release; upgrade amt-jax")


def _no_model(path: PathLike) -> InputError:
    if Path(path).suffix.lower() == ".onnx":
        return InputError(f"{path}: an ONNX file is for other programs; give the model that it came from")
    return InputError(
        f"{path}: it is damaged, or no amt-jax model; write one with `amt-jax export` or `import-torch`"
    )


@contextlib.contextmanager
def _on_disk(path: PathLike) -> Iterator[Path]:
    if not buckets.is_remote(path):
        yield Path(path)
    elif os.fspath(path).startswith(hub.SCHEME):
        yield hub.fetch(os.fspath(path))
    else:
        with temporary.folder() as folder:
            buckets.download(path, copy := folder / "model")
            yield copy
