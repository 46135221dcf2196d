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
from amt_jax.host.own_code import Fingerprint, changed_files
from amt_jax.models.pipeline import Variables

FORMAT_VERSION = 1
CONFIG, RUN, METRICS = "config.json", "run.json", "metrics.jsonl"
CODE = "code.json"  # the fingerprint of the user's own components, where it has any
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


def trained_by(workdir: PathLike) -> list[str]:
    """A digest of each version of the code that has trained it, or "" for those that recorded none."""
    return list(read_json(workdir, RUN).get("trained_by", [""]))


def own_code(workdir: PathLike) -> Fingerprint | None:
    """Of the user's components as they trained it, or None if that is not recorded."""
    return read_json(workdir, CODE) if (anywhere(workdir) / CODE).exists() else None


def require_same_code(workdir: PathLike, now: Fingerprint, cure: str) -> None:
    if (then := own_code(workdir)) is not None and (files := changed_files(then, now)):
        raise InputError(
            f"{workdir}: the code in {' and '.join(files)} has changed since it was trained; undo that, or "
            f"{cure}. If it computes the same as before, remove {anywhere(workdir) / CODE}"
        )


def read_variables(workdir: PathLike, checkpoint: str = "") -> Variables:
    """The weights of `best`, `last` or a step. By default the best on validation, or without any the last."""
    path = _checkpoint(workdir, checkpoint) / "model"
    waiting_for_no_other = ocp.options.MultiprocessingOptions(None, {jax.process_index()}, "model")
    try:
        handler = ocp.PyTreeCheckpointHandler()
        reader = ocp.Checkpointer(handler, multiprocessing_options=waiting_for_no_other)
        stored = handler.metadata(path).tree
        on_host = jax.tree.map(lambda _: ocp.RestoreArgs(restore_type=np.ndarray), stored)
        return reader.restore(path, ocp.args.PyTreeRestore(restore_args=on_host))
    except Exception as error:  # Orbax and TensorStore raise many kinds, plain ones among them
        raise InputError(f"{path}: it cannot be read ({error!s:.200}); remove that step") from None


def _checkpoint(workdir: PathLike, which: str) -> epath.Path:
    best, kept = (
        {step: folder(workdir, name) / str(step) for step in steps(workdir, name)}
        for name in (BEST, CHECKPOINTS)
    )
    if not (every := best | kept):
        raise InputError(f"{workdir}: it has no checkpoint yet; let `train` run for longer")
    if not which.isdigit():
        among = best if best and which != "last" else every
        return among[max(among)]
    if int(which) not in every:
        raise InputError(
            f"{workdir}: it has no checkpoint of step {which}, only of {', '.join(map(str, sorted(every)))}; "
            "config.keep.latest and keep.every say which a run keeps"
        )
    return every[int(which)]
