"""Writes `band` from runs of the whole and the drums of another, with the shipped config's thresholds.

python recipes/band-join.py WHOLE... DRUMS FILE

The weights of several wholes are averaged.
"""

import sys

import jax
import numpy as np
from flax import traverse_util

from amt_jax import configs
from amt_jax.models.building import build_pipeline
from amt_jax.storage.stored import StoredModel, read_config, read_tensors, write_model

if __name__ == "__main__":
    *wholes, drums, path = sys.argv[1:]
    trained = read_config(wholes[-1])
    config = configs.load("band").to_dict() | {key: trained[key] for key in ("frontend", "model")}
    whole = jax.tree.map(lambda *each: np.mean(each, axis=0), *map(read_tensors, wholes))
    kit = {name: x for name, x in read_tensors(drums).items() if "/drums/" in name}
    variables = traverse_util.unflatten_dict(whole | kit, sep="/")
    write_model(path, StoredModel(config, build_pipeline(config), variables))
