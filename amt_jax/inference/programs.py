"""Compiled programs kept on disk. JAX's own cache is found only by tracing, which takes half a second."""

import contextlib
import hashlib
import os
import pickle
import platform
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flax
import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from amt_jax.host import tricks
from amt_jax.host.disk import cache_folder
from amt_jax.host.files import write_bytes


def kept(description: str, function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """`function`, compiled for these arguments on one CPU device. `description` stands for it."""
    key = repr((description, jax.tree.map(jax.typeof, arguments), _surroundings()))
    path = cache_folder() / "programs" / hashlib.sha256(key.encode()).hexdigest()
    with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError, jax.errors.JaxRuntimeError):
        return serialize_executable.deserialize_and_load(*pickle.loads(path.read_bytes()))

    def fresh(*arguments: Any) -> Any:
        return function(*arguments)

    # A program that came from JAX's cache is stored without its machine code. A new name is never in there.
    fresh.__name__ = f"program_{uuid.uuid4().hex}"
    compiled = jax.jit(fresh).lower(*arguments).compile()
    with contextlib.suppress(OSError):
        write_bytes(path, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


def _surroundings() -> tuple[Any, ...]:
    """All else that decides what is compiled: the code, the settings and the processor."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return (
        [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in sources],
        [library.__version__ for library in (flax, jax, jaxlib.version, np)],
        (jax.config.values, os.environ.get("XLA_FLAGS"), tricks.allowed()),
        (platform.node(), platform.machine(), os.cpu_count(), np.show_config("dicts")["SIMD Extensions"]),
    )
