"""Which parameters `config.freeze` holds still."""

import fnmatch
import functools

import jax
from flax import traverse_util
from jaxtyping import PyTree

from amt_jax.errors import UsageError
from amt_jax.models.pipeline import Pipeline

_SHOWN = 12


def frozen_parameters(globs: str, pipeline: Pipeline) -> PyTree | None:
    """True for each parameter that is named by one of the globs, which commas part. None without any."""
    patterns = [glob.strip().strip("/") for glob in globs.split(",") if glob.strip()]
    if not patterns:
        return None
    paths = list(
        traverse_util.flatten_dict(jax.eval_shape(pipeline.init, jax.random.key(0))["params"], sep="/")
    )
    for pattern in patterns:
        if not any(_matches(path, pattern) for path in paths):
            layers = list(dict.fromkeys("/".join(path.split("/")[:2]) for path in paths))
            some = ", ".join(paths[:: -(-len(paths) // _SHOWN)])
            raise UsageError(
                f"config.freeze: no parameter matches {pattern!r}; they lie in {', '.join(layers)}, and have "
                f"paths such as {some}"
            )
    frozen = {path: any(map(functools.partial(_matches, path), patterns)) for path in paths}
    return traverse_util.unflatten_dict(frozen, sep="/")


def _matches(path: str, pattern: str) -> bool:
    """A layer's path stands for all within it, and the beginning that all paths share may be left out."""
    spellings = f"params/{path}", path, path.removeprefix("transcriber/")
    return any(fnmatch.fnmatchcase(x, pattern + rest) for x in spellings for rest in ("", "/*"))
