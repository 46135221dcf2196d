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

from amt_jax.host import cache, code


def cached_program(description: str, function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """`function`, compiled for these arguments on one CPU device. `description` stands for it."""
    key = repr((description, jax.tree.map(jax.typeof, arguments), _environment()))
    if stored := cache.read(key):
        return serialize_executable.deserialize_and_load(*pickle.loads(stored))

    def fresh(*arguments: Any) -> Any:
        return function(*arguments)

    # A program that came from JAX's cache is stored without its machine code. A new name is never in there.
    fresh.__name__ = f"program_{uuid.uuid4().hex}"
    compiled = jax.jit(fresh).lower(*arguments).compile()
    cache.write(key, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


def cached_int(function: Callable[[Any], int], argument: Any) -> int:
    """`function(argument)`, kept on disk, for a function that has to trace."""
    key = repr((function.__name__, argument, _sources()))
    if not (stored := cache.read(key)):
        cache.write(key, stored := str(function(argument)).encode())
    return int(stored)


def _environment() -> tuple[Any, ...]:
    """All else that decides what is compiled: the code, the settings and the processor."""
    return (
        _sources(),
        [library.__version__ for library in (flax, jax, jaxlib.version, np)],
        (platform.python_version(), jax.config.values, os.environ.get("XLA_FLAGS")),
        (platform.machine(), os.cpu_count(), _processor()),
    )


@functools.cache
def _sources() -> str:
    return code.digest(["inference", "codecs", "models", "kernels", "audio/frontends"])


def _processor() -> Any:
    """Its model and its instructions. The host's name would do, but a laptop's changes with its network."""
    if (described := Path("/proc/cpuinfo")).exists():
        first = described.read_text().split("\n\n")[0]
        return re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.M)
    return platform.processor(), np.show_config("dicts")["SIMD Extensions"]
