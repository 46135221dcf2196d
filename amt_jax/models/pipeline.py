"""All that lies between audio and rolls, for training and inference alike."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from amt_jax.audio.frontends.framing import Audio, Features, Frontend
from amt_jax.kernels.parallel import gathered, per_device
from amt_jax.models.authors_weights import as_the_authors
from amt_jax.models.heads import Architecture, Head
from amt_jax.models.layers import Rolls
from amt_jax.models.reconstruction import BothPasses, Passes
from amt_jax.notes.rolls import Grid, Target

Variables = dict[str, PyTree]  # `params` and `batch_stats`


@dataclasses.dataclass(frozen=True)
class Pipeline:
    """A front end and a model, with no weights. A method runs the model through it."""

    frontend: Frontend
    model: Architecture
    grid: Grid
    reconstructor: nn.Module | None = None
    score_second_pass: bool = True
    dtype: str = "float32"
    remat: bool = False
    frames: int = 16  # of a training crop
    authors_weights: bool = False  # whether `init` draws from their distributions

    @property
    def module(self) -> BothPasses:
        return BothPasses(self.model, self.reconstructor)

    @functools.cached_property
    def heads(self) -> dict[str, Head]:
        return self.model.heads

    @property
    def targets(self) -> dict[str, Target]:
        """What a batch holds for the heads to learn."""
        return {
            key: target for name, head in self.heads.items() for key, target in head.targets(name).items()
        }

    @property
    def fewest_frames(self) -> int:
        return max(self.model.fewest_frames, getattr(self.reconstructor, "fewest_frames", 1))

    def features(self, audio: Audio) -> Features:
        """From `[batch, samples]`, what the model reads."""
        return per_device(self.frontend, audio)

    def blank(self, frames: int) -> Features:
        """Zeros, in the shape of one crop's features."""
        audio = jax.ShapeDtypeStruct((1, self.frontend.samples(frames)), jnp.float32)
        return jnp.zeros(jax.eval_shape(self.frontend, audio).shape)

    def init(self, key: PRNGKeyArray) -> Variables:
        variables = {"batch_stats": {}, **self.module.init(key, self.blank(self.frames), train=False)}
        for i, (name, params) in enumerate(variables["params"].items() if self.authors_weights else ()):
            half = getattr(self.module, name)
            variables["params"][name] = as_the_authors(half, params, jax.random.fold_in(key, 2 + i))
        return variables

    def apply(
        self, variables: Variables, features: Features, *, key: PRNGKeyArray | None = None
    ) -> tuple[Passes, PyTree]:
        """Runs the model, in the config's `dtype`.

        Args:
            variables: Its weights and batch statistics.
            features: From `features`.
            key: For dropout. With one the model runs as in training, and without as in transcribing.

        Returns:
            The outputs in float32, of which `first` has each head's before its activation; and the new batch
            statistics.
        """
        return self._run(BothPasses.__call__, variables, (features,), key)

    def call(
        self,
        function: Callable[..., Any],
        variables: Variables,
        *inputs: PyTree,
        key: PRNGKeyArray | None = None,
    ) -> tuple[Any, PyTree]:
        """Like `apply`, for `function(model, *inputs, train)`."""
        return self._run(lambda both, *given: function(both.transcriber, *given), variables, inputs, key)

    def result(self, passes: Passes) -> Rolls:
        """The transcription among the outputs of `apply`, after each head's activation."""
        rolls = passes.second if passes.second is not None and self.score_second_pass else passes.first
        return {name: self.heads[name].activation(roll) for name, roll in rolls.items()}

    def _run(
        self, method: Callable[..., Any], variables: Variables, inputs: PyTree, key: PRNGKeyArray | None
    ) -> tuple[Any, PyTree]:
        train = key is not None

        def run(variables: Variables, inputs: PyTree, key: PRNGKeyArray | None) -> tuple[Any, PyTree]:
            outputs, updated = self.module.apply(
                {**variables, "params": gathered(cast(variables["params"], self.dtype))},
                *cast(inputs, self.dtype),
                train,
                method=method,
                rngs={} if key is None else {"dropout": key},
                mutable=["batch_stats"],
            )
            return cast(outputs, "float32"), updated.get("batch_stats", {})

        if self.remat and train:
            run = jax.checkpoint(run, policy=jax.checkpoint_policies.dots_saveable)
        return run(variables, inputs, key)


def cast(tree: PyTree, dtype: str) -> PyTree:
    def convert(x: Array) -> Array:
        return x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(convert, tree)


def count_parameters(variables: Variables) -> int:
    return sum(x.size for x in jax.tree.leaves(variables["params"]))
