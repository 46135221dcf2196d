"""All that lies between audio and events, for training and inference alike."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from amt_jax.audio.frontends.framing import Audio, Features, Frontend
from amt_jax.codecs.codec import Codec
from amt_jax.codecs.piano_rolls import PianoRolls
from amt_jax.codecs.rolls import Grid, HostRolls
from amt_jax.errors import UsageError
from amt_jax.kernels.parallel import gathered, per_device
from amt_jax.models.authors_weights import as_the_authors
from amt_jax.models.heads import Architecture, Head
from amt_jax.models.layers import Rolls
from amt_jax.models.reconstruction import BothPasses, Passes

Variables = dict[str, PyTree]  # `params` and `batch_stats`


@dataclasses.dataclass(frozen=True)
class Pipeline:
    """A front end, a model and a codec, with no weights. A method runs the model through it."""

    frontend: Frontend
    model: Architecture
    grid: Grid
    reconstructor: nn.Module | None = None
    score_second_pass: bool = True
    dtype: str = "float32"
    remat: bool = False
    frames: int = 16  # of a training crop
    authors_weights: bool = False  # whether `init` draws from their distributions
    own_codec: Codec = dataclasses.field(default_factory=PianoRolls)

    @property
    def module(self) -> BothPasses:
        return BothPasses(self.model, self.reconstructor)

    @functools.cached_property
    def heads(self) -> dict[str, Head]:
        return self.model.heads

    @functools.cached_property
    def codec(self) -> Codec:
        rolls = {key: x for name, head in self.heads.items() for key, x in head.targets(name).items()}
        return self.own_codec.asked_for(rolls)

    @property
    def gives_rolls(self) -> bool:
        """Whether it has a head `frame`, and thresholds."""
        return isinstance(self.own_codec, PianoRolls)

    @property
    def blank_targets(self) -> HostRolls:
        """Zeros, in the shape of each target of one crop."""
        return self.codec.blank(self.grid, self.frames)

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
        targets = {k: x[None] for k, x in self.blank_targets.items()} if self.model.reads_targets else None
        variables = {"batch_stats": {}, **self.module.init(key, self.blank(self.frames), False, targets)}
        for i, (name, params) in enumerate(variables["params"].items() if self.authors_weights else ()):
            half = getattr(self.module, name)
            variables["params"][name] = as_the_authors(half, params, jax.random.fold_in(key, 2 + i))
        return variables

    def apply(
        self,
        variables: Variables,
        features: Features,
        *,
        key: PRNGKeyArray | None = None,
        batch: Mapping[str, Array] | None = None,
    ) -> tuple[Passes, PyTree]:
        """Runs the model, in the config's `dtype`.

        Args:
            variables: Its weights and batch statistics.
            features: From `features`.
            key: For dropout. With one the model runs as in training, and without as in transcribing.
            batch: Where a model that reads its targets finds them.

        Returns:
            The outputs in float32, of which `first` has each head's before its activation; and the new batch
            statistics.
        """
        if not self.model.reads_targets:
            return self._run(BothPasses.__call__, variables, (features,), key)
        if batch is None:
            raise UsageError("this model reads its targets, and a method runs it without them; disable that")
        targets = {name: batch[name] for name in self.blank_targets}
        return self._run(lambda both, x, y, train: both(x, train, y), variables, (features, targets), key)

    def predict(self, variables: Variables, features: Features) -> Rolls:
        """What the codec decodes."""
        if type(self.model).predict is Architecture.predict:
            return self.result(self.apply(variables, features)[0])
        return self.call(lambda model, x, _: model.predict(x), variables, features)[0]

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
