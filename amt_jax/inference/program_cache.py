"""Compiled programs kept on disk. JAX's own cache is found only by tracing, which takes half a second."""

import functools
import os
import pickle
import platform
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flax
import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from amt_jax import registry
from amt_jax.host import cache, code, tricks
from amt_jax.models.pipeline import Pipeline

_INCIDENTAL = re.compile("_cache|_platforms|_preemption|_log_")  # settings in which a command differs
_loaded: dict[str, jax.stages.Compiled] = {}


def suits(pipeline: Pipeline) -> bool:
    """Whether it runs on one CPU device, and all its code is ours, so that a change to it would be seen."""
    components = filter(None, (pipeline.frontend, pipeline.model, pipeline.reconstructor, pipeline.own_codec))
    on_one_cpu = jax.device_count() == 1 and jax.default_backend() == "cpu"
    return tricks.allowed() and on_one_cpu and all(registry.is_shipped(type(x)) for x in components)


def cached_program(
    function: Callable[..., Any], static: tuple[Any, ...], inputs: tuple[Any, ...], options: dict[str, Any]
) -> jax.stages.Compiled:
    """`function(*static, *inputs)` as a program of the inputs, compiled with these options of XLA."""
    key = repr((function.__name__, static, jax.tree.map(jax.typeof, inputs), options, _environment()))
    if key in _loaded:
        return _loaded[key]
    if stored := cache.read(key):
        return _loaded.setdefault(key, serialize_executable.deserialize_and_load(*pickle.loads(stored)))

    def fresh(*inputs: Any) -> Any:
        return function(*static, *inputs)

    # A program that came from JAX's cache is stored without its machine code. A new name is never in there.
    fresh.__name__ = f"program_{uuid.uuid4().hex}"
    _loaded[key] = jax.jit(fresh).lower(*inputs).compile(options)
    cache.write(key, pickle.dumps(serialize_executable.serialize(_loaded[key])))
    return _loaded[key]


def cached_int(function: Callable[[Any], int], argument: Any) -> int:
    """`function(argument)`, kept on disk, for a function that has to trace."""
    key = repr((function.__name__, argument, _sources()))
    if not (stored := cache.read(key)):
        cache.write(key, stored := str(function(argument)).encode())
    return int(stored)


def _environment() -> tuple[Any, ...]:
    """All else that decides what is compiled: the code, the settings and the processor."""
    settings = {name: x for name, x in jax.config.values.items() if not _INCIDENTAL.search(name)}
    return (
        _sources(),
        [library.__version__ for library in (flax, jax, jaxlib.version, np)],
        (platform.python_version(), settings, os.environ.get("XLA_FLAGS")),
        (platform.machine(), os.cpu_count(), _processor()),
    )


@functools.cache
def _sources() -> str:
    return code.digest(["inference", "codecs", "methods", "models", "kernels", "notes", "audio/frontends"])


@functools.cache
def _processor() -> Any:
    """Its model and its instructions. The host's name would do, but a laptop's changes with its network."""
    if (described := Path("/proc/cpuinfo")).exists():
        first = described.read_text().split("\n\n")[0]
        return re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.M)
    return platform.processor(), np.show_config("dicts")["SIMD Extensions"]
