"""A model file may come from anyone, and its config must not ask for more memory or time than there is."""

import math
from collections.abc import Mapping
from typing import Any

from amt_jax import registry
from amt_jax.errors import InputError

# Sizes that shape weights need no limit: the file must hold those weights. These are far above any use.
_MOST = {
    "rolls": {"pitches": 128, "lowest": 127},
    "data": {"frames": 2**20},
    "chunks": {"frames": 2**17},
    "frontend": {
        **{"sample_rate": 768_000, "hop_length": 2**15, "look_ahead": 2**16},
        **{"n_fft": 2**16, "windows": 2**16, "novelty_windows": 2**16},
        **{"n_mels": 2**11, "n_bins": 2**11, "count": 2**13, "bins_per_octave": 2**8},
    },
    "model": {"depth": 2**8, "dilations": 2**10, "span": 2**13, "learned_filters": 2**13},
}
_COMPONENTS: tuple[registry.Kind, ...] = ("frontend", "model")
_LONGEST_LIST = 64
_MOST_SAMPLES = 2**26  # in a chunk
_LONGEST_KERNEL = 2**19  # samples, of the constant-Q transform


def check_sizes(config: Mapping[str, Any]) -> None:
    own = [kind for kind in _COMPONENTS if not registry.is_shipped(registry.find(kind, config[kind]["name"]))]
    for section, limits in _MOST.items():
        if section in own:
            continue
        for key in limits.keys() & config[section].keys():
            values = value if isinstance(value := config[section][key], list | tuple) else [value]
            if len(values) > _LONGEST_LIST or not all(0 <= x <= limits[key] for x in values):
                raise InputError(f"{section}.{key} is {value!s:.60}, and the limit is {limits[key]:,}")
    frontend = registry.make("frontend", config["frontend"])
    if frontend.samples(config["chunks"]["frames"]) > _MOST_SAMPLES:
        raise InputError(f"a chunk has over {_MOST_SAMPLES:,} samples")
    if config["frontend"]["name"] == "cqt":
        cycles = frontend.bins_per_octave / math.log(2)
        if not 0 < cycles * frontend.sample_rate / frontend.fmin <= _LONGEST_KERNEL:
            raise InputError(
                f"frontend.fmin is {frontend.fmin}, which needs over {_LONGEST_KERNEL:,} samples"
            )
