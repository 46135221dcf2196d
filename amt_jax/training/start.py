"""The state that a run begins with."""

import logging
import re
from collections.abc import Iterable
from typing import Any

import jax
from flax import traverse_util
from ml_collections import ConfigDict

from amt_jax.errors import UsageError
from amt_jax.methods.method import State
from amt_jax.storage.stored import check_tensors, flat, read_model, read_tensors
from amt_jax.training.sharding import Sharded

_log = logging.getLogger(__name__)


def first_state(sharded: Sharded, config: ConfigDict) -> State:
    """A fresh state, with any weights from `warm_start`, `init_from` or `base`."""
    fresh = flat(sharded.like.variables)
    if config.warm_start:
        taken = _those_that_fit("warm_start", config.warm_start, fresh)
    elif config.init_from:
        taken = _all_of(config.init_from, fresh)
    elif config.base:
        taken = _those_that_fit("base", config.base, fresh)
    else:
        taken = {}
    state = sharded.init()
    placed = {name: jax.device_put(x, fresh[name].sharding) for name, x in taken.items()}
    variables = traverse_util.unflatten_dict(flat(state.variables) | placed, sep="/")
    return state._replace(variables={**state.variables, **variables})


def _all_of(model: str, fresh: dict[str, Any]) -> dict[str, Any]:
    """A reconstructor is taken only where both sides have one."""
    source = flat(read_model(model).variables)
    shared = {name for name in fresh.keys() | source.keys() if "/reconstructor/" not in name}
    shared |= fresh.keys() & source.keys()
    theirs, ours = ({name: side[name] for name in shared & side.keys()} for side in (source, fresh))
    check_tensors(model, theirs, ours, cure="keep its architecture, or take what fits with warm_start")
    return {name: source[name] for name in shared}


def _those_that_fit(key: str, model: str, fresh: dict[str, Any]) -> dict[str, Any]:
    source = read_tensors(model)
    theirs = {_short(name): name for name in source}
    paired = {
        name: name if name in source else theirs[_short(name)] for name in fresh if _short(name) in theirs
    }
    taken = {
        name: source[other].astype(fresh[name].dtype)
        for name, other in paired.items()
        if source[other].shape == fresh[name].shape
    }
    if not taken:
        raise UsageError(
            f"config.{key}: no weight of {model} has a name and shape of this model's, such as "
            f"{_short(max(fresh))} of {fresh[max(fresh)].shape}; rename them, or leave it out"
        )
    check_tensors(model, taken, taken)
    _log.info("took %d of the model's %d arrays from %s", len(taken), len(fresh), model)
    if left := fresh.keys() - taken.keys():
        _log.info("these start afresh: %s", _listed(left))
    if unused := source.keys() - paired.values():
        _log.info("these are not used: %s", _listed(unused))
    return taken


def _short(name: str) -> str:
    """A path without our prefixes, and with slashes for the dots that other programs use."""
    return re.sub(r"^(params/|batch_stats/)?(transcriber/)?", "", name.replace(".", "/"))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(name.removeprefix("params/") for name in names))
