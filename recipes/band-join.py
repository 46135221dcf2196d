"""Writes `band` from its three networks, which train apart. Each is read from a model, a run or a file.

python recipes/band-join.py NOTES... DRUMS TIMBRE FILE

The weights of several networks for notes are averaged.
"""

import sys

import jax
import numpy as np
from flax import traverse_util

from amt_jax import configs
from amt_jax.models.building import build_pipeline
from amt_jax.storage.stored import StoredModel, read_config, read_tensors, write_model


def network(model: str, name: str) -> dict[str, np.ndarray]:
    def owner(path: str) -> str:
        return next((x for x in ("drums", "timbre") if f"/{x}/" in path), "notes")

    return {path: x for path, x in read_tensors(model).items() if owner(path) == name}


if __name__ == "__main__":
    *notes, drums, timbre, path = sys.argv[1:]
    config = configs.load("band").to_dict()
    for key in ("frontend", "model"):  # a stored config also has the defaults that it was made with
        config[key] = read_config(notes[-1])[key] | config[key]
    tensors = jax.tree.map(lambda *each: np.mean(each, axis=0), *(network(x, "notes") for x in notes))
    tensors |= network(drums, "drums") | network(timbre, "timbre")
    variables = traverse_util.unflatten_dict(tensors, sep="/")
    write_model(path, StoredModel(config, build_pipeline(config), variables))
