"""Selects parameters by path, to freeze them or to scale their learning rate or weight decay."""

import fnmatch
import math
from typing import NamedTuple

import jax
from flax import traverse_util
from jaxtyping import PRNGKeyArray, PyTree
from ml_collections import ConfigDict

from amt_jax.errors import UsageError
from amt_jax.methods.method import Batch, Loss, Outcome, Scalar
from amt_jax.models.pipeline import Pipeline, Variables

_SHOWN = 12


class Groups(NamedTuple):
    """Each has a value for every parameter, or is None where all are treated alike."""

    frozen: PyTree | None = None
    rate_scales: PyTree | None = None
    decay_scales: PyTree | None = None

    def without_frozen(self, loss: Loss) -> Loss:
        """The same loss, with no gradient for frozen parameters, so that none is computed."""

        def held(variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
            params = jax.tree.map(
                lambda x, frozen: jax.lax.stop_gradient(x) if frozen else x, variables["params"], self.frozen
            )
            return loss({**variables, "params": params}, batch, key)

        return held if self.frozen else loss


def parameter_groups(config: ConfigDict, pipeline: Pipeline) -> Groups:
    rules = {"freeze": [(glob, True) for glob in _items(config.freeze)]} | {
        f"optimizer.{key}": [_scale(key, item) for item in _items(config.optimizer[key])]
        for key in ("learning_rate_scales", "weight_decay_scales")
    }
    if not any(rules.values()):
        return Groups()
    paths = list(
        traverse_util.flatten_dict(jax.eval_shape(pipeline.init, jax.random.key(0))["params"], sep="/")
    )

    def tree(key: str, otherwise: float) -> PyTree | None:
        for glob, _ in rules[key]:
            _require_match(key, glob, paths)
        values = {
            path: next((value for glob, value in rules[key] if _matches(path, glob)), otherwise)
            for path in paths
        }
        return traverse_util.unflatten_dict(values, sep="/") if rules[key] else None

    return Groups(*map(tree, rules, (False, 1.0, 1.0)))


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _scale(key: str, item: str) -> tuple[str, float]:
    glob, _, number = item.rpartition(":")
    try:
        factor = float(number)
    except ValueError:
        factor = math.nan
    if not (glob and 0 <= factor < math.inf):
        raise UsageError(
            f"config.optimizer.{key} has {item!r}; write GLOB:FACTOR, with a factor of 0 or more"
        )
    return glob.strip(), factor


def _require_match(key: str, glob: str, paths: list[str]) -> None:
    if not any(_matches(path, glob) for path in paths):
        layers = list(dict.fromkeys("/".join(path.split("/")[:2]) for path in paths))
        some = ", ".join(paths[:: -(-len(paths) // _SHOWN)])
        raise UsageError(
            f"config.{key}: no parameter matches {glob!r}; they lie in {', '.join(layers)}, and have "
            f"paths such as {some}"
        )


def _matches(path: str, glob: str) -> bool:
    """A layer's path stands for all within it, and the beginning that all paths share may be left out."""
    spellings = f"params/{path}", path, path.removeprefix("transcriber/")
    return any(fnmatch.fnmatchcase(x, glob.strip("/") + rest) for x in spellings for rest in ("", "/*"))
