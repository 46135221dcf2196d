"""The files of the beat model's weights."""

from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from amt_jax.errors import InputError
from amt_jax.host.files import write_bytes

FOLDER = Path(__file__).parent  # with beats.safetensors and pulse.safetensors
# The version stands for the features, the networks and their heads too.
METADATA = {"format": "amt-jax beats", "format_version": "2"}


def write_weights(path: Path, variables: Any) -> None:
    flat = traverse_util.flatten_dict(variables, sep="/")
    halved = {name: np.ascontiguousarray(x, np.float16) for name, x in flat.items()}
    write_bytes(path, safetensors.numpy.save(halved, METADATA))


def read_weights(path: Path) -> Any:
    with safetensors.safe_open(path, "np") as file:
        if file.metadata() != METADATA:
            raise InputError(f"{path}: it is no beat model of this release; install amt-jax again")
        names = file.keys()
        return traverse_util.unflatten_dict(
            {x: file.get_tensor(x).astype(np.float32) for x in names}, sep="/"
        )
