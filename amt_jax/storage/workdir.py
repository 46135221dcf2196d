"""The layout of a training workdir, and reading a model out of one."""

import json
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath

from amt_jax.errors import InputError
from amt_jax.host.buckets import anywhere, is_remote
from amt_jax.host.files import PathLike
from amt_jax.models.pipeline import Variables

FORMAT_VERSION = 1
CONFIG, RUN, METRICS = "config.json", "run.json", "metrics.jsonl"
CHECKPOINTS, BEST = "checkpoints", "best"  # Orbax folders; each step has the item `model`


def read_json(workdir: PathLike, name: str) -> dict[str, Any]:
    path = anywhere(workdir) / name
    if not path.exists():
        raise InputError(
            f"{workdir}: it has no {name}, so it is no workdir; give a folder that `train` wrote"
        )
    try:
        return dict(json.loads(path.read_text()))
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: it is damaged ({error}); restore it from a copy") from None


def read_config(workdir: PathLike) -> dict[str, Any]:
    config = read_json(workdir, CONFIG)
    if (version := read_json(workdir, RUN).get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{workdir}: its format, {version}, is newer than this release; upgrade amt-jax")
    return config


def begun_config(workdir: PathLike) -> dict[str, Any] | None:
    """The config of the run that has checkpoints there, if any."""
    return read_config(workdir) if steps(workdir, CHECKPOINTS) else None


def folder(workdir: PathLike, name: str) -> epath.Path:
    """Orbax takes only absolute paths. Resolving one in a bucket would make it local."""
    path = anywhere(workdir) / name
    return path if is_remote(path) else path.resolve()


def steps(workdir: PathLike, name: str) -> list[int]:
    """The finished checkpoints in one of the two Orbax folders."""
    root = folder(workdir, name)
    return sorted(ocp.utils.checkpoint_steps(root)) if root.exists() else []


def read_variables(workdir: PathLike, like: Variables) -> Variables:
    """The weights that were best on validation, or else the latest."""
    for name in (BEST, CHECKPOINTS):
        if saved := steps(workdir, name):
            path = folder(workdir, name) / str(saved[-1]) / "model"
            on_host = jax.tree.map(lambda _: ocp.RestoreArgs(restore_type=np.ndarray), like)
            try:
                return ocp.PyTreeCheckpointer().restore(path, ocp.args.PyTreeRestore(like, on_host))
            except Exception as error:  # Orbax and TensorStore raise many kinds, plain ones among them
                raise InputError(f"{path}: it cannot be read ({error!s:.200}); remove that step") from None
    raise InputError(f"{workdir}: it has no checkpoint yet; let `train` run for longer")
