"""Lets Orbax save for a group of devices. By default it assumes that the whole cluster saves."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
import tensorstore

from amt_jax.host import processes


def options(name: str) -> ocp.options.MultiprocessingOptions:
    """Orbax names its barriers by step, and other managers may save the same one at the same time."""
    prefix = f"{name}-{processes.group_name()}"
    return ocp.options.MultiprocessingOptions(processes.members()[0], processes.some_members(), prefix)


def handler(group: ocp.options.MultiprocessingOptions) -> ocp.PyTreeCheckpointHandler:
    if group.active_processes is None:
        return ocp.PyTreeCheckpointHandler(multiprocessing_options=group)
    registry = ocp.type_handlers.create_type_handler_registry(
        (jax.Array, ocp.type_handlers.ArrayHandler(primary_host=group.primary_host)),
        (np.ndarray, _WrittenHere()),
    )
    return ocp.PyTreeCheckpointHandler(multiprocessing_options=group, type_handler_registry=registry)


def savable(tree: Any) -> ocp.args.PyTreeSave:
    """In a cluster, Orbax refuses a JAX array that lies on one process alone."""
    return ocp.args.PyTreeSave(jax.device_get(tree) if processes.count() == 1 < jax.process_count() else tree)


class _WrittenHere(ocp.type_handlers.NumpyHandler):
    """Orbax's own handler writes only on process 0, and elsewhere does nothing."""

    async def serialize(
        self, values: Sequence[np.ndarray], infos: Sequence[Any], args: Sequence[Any] | None = None
    ) -> list[Any]:
        commits = []
        for x, info in zip(values, infos, strict=True):
            spec = ocp.type_handlers.get_json_tspec_write(
                info, info.is_ocdbt_checkpoint, x.shape, x.shape, x.dtype, jax.process_index()
            )
            store = await tensorstore.open(spec, create=True, open=True, context=info.ts_context)
            writing = store.write(x)
            await writing.copy  # on a CPU, `x` is a view of memory that the next step will reuse
            commits.append(writing.commit)
        return commits
