"""The state that a run begins with."""

import jax
from flax import traverse_util
from ml_collections import ConfigDict

from amt_jax.methods.method import State
from amt_jax.storage.stored import check_tensors, flat, read_model
from amt_jax.training.sharding import Sharded


def first_state(sharded: Sharded, config: ConfigDict) -> State:
    """Fresh, or with a model's weights. A reconstructor is taken only where both sides have one."""
    state, init_from = sharded.init(), config.init_from or config.base
    if not init_from:
        return state
    fresh, source = flat(state.variables), flat(read_model(init_from).variables)
    shared = {name for name in fresh.keys() | source.keys() if "/reconstructor/" not in name}
    shared |= fresh.keys() & source.keys()
    check_tensors(
        init_from, *({name: side[name] for name in shared & side.keys()} for side in (source, fresh))
    )
    taken = {name: jax.device_put(source[name], fresh[name].sharding) for name in shared}
    variables = traverse_util.unflatten_dict({**fresh, **taken}, sep="/")
    return state._replace(variables={**state.variables, **variables})
