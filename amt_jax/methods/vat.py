"""Virtual adversarial training, as ReconVAT (Cheuk, Herremans and Su 2021) applies it to spectrograms."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from amt_jax.audio.frontends.framing import Features
from amt_jax.errors import require_positive, unknown
from amt_jax.methods.losses import require_probabilities
from amt_jax.methods.method import Batch, Loss, Method, Outcome, Scalar
from amt_jax.methods.supervised import dropout_keys
from amt_jax.models.groups import Groups
from amt_jax.models.images import running_average
from amt_jax.models.layers import Roll
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.registry import register

Probe = Callable[[Features], Features]  # from the random start to the change that is tried

_CHOICES = {"probe": ("plain", "authors"), "statistics": ("labelled", "all_passes")}


def unit_frames(x: Features) -> Features:
    x /= jnp.abs(x).max(axis=-1, keepdims=True) + 1e-30  # gradients are small enough for squares to underflow
    return x / (jnp.linalg.norm(x, axis=-1, keepdims=True) + 1e-30)


def random_start(key: PRNGKeyArray, features: Features) -> Features:
    return unit_frames(jax.random.normal(jax.random.fold_in(key, 1), features.shape))


def authors_probe(features: Features, bounded: bool, start: Features) -> Features:
    """The gradient passes through this scaling, which puts each frame's direction at right angles to its
    start. Their clamp stops the bins that lie on a bound and would leave it."""
    change = start / jnp.linalg.norm(start, axis=-1, keepdims=True)
    return jnp.where(bounded & jnp.where(change < 0, features <= 0, features >= 1), 0, change)


def adversarial_direction(
    logits: Callable[[Features], tuple[Roll, PyTree]], features: Features, start: Features, probe: Probe
) -> tuple[Features, Roll, PyTree]:
    """One power iteration towards the change that raises the cross-entropy to the prediction most.

    Returns the direction, of unit length in each frame; the prediction as probabilities; and the batch
    statistics that came with it. The authors probe with a step of 1e-6, which rounding swamps. This is the
    limit of ever smaller steps: the gradient of the loss's second-order term.
    """
    clean, linear, batch_stats = jax.linearize(logits, features, has_aux=True)
    target = jax.nn.sigmoid(clean)
    curvature = target * jax.nn.sigmoid(-clean)
    gradient = jax.grad(lambda start: jnp.sum(curvature * linear(probe(start)) ** 2))(start)
    return unit_frames(gradient), target, batch_stats


@register("method", "vat")
@dataclasses.dataclass(frozen=True)
class VAT(Method):
    """Adds the mean of a smoothness term on the labelled batch and one on unlabelled audio."""

    weight: float = 1.0
    epsilon: float = 2.0  # the length of the step in each frame
    batch_size: int = 0  # of the unlabelled audio; 0 for that of the labelled
    # The passes that move batch norm's running statistics. In the authors' code, all of them do: for each
    # batch the clean one, the probe, which is the clean one to within rounding, and the disturbed one.
    statistics: Literal["labelled", "all_passes"] = "labelled"
    probe: Literal["plain", "authors"] = "plain"
    frames_only: bool = False  # otherwise it takes the mean over every head that gives probabilities
    order: ClassVar[int] = 30

    def loss(
        self, inner: Loss, pipeline: Pipeline, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        batches = [pipeline.features(batch[name]) for name in ("unlabelled", "audio")]
        terms = self._together if pipeline.model.takes_groups else self._in_turn
        (unlabelled, labelled), moved = terms(pipeline, variables, batches, [*dropout_keys(key)[::-1]])
        if self.statistics == "all_passes":
            variables = {**variables, "batch_stats": moved}
        loss, outcome = inner(variables, batch, key)
        total = loss + self.weight * (labelled + unlabelled) / 2
        return total, outcome.logging(vat_unlabelled=unlabelled, vat_labelled=labelled)

    def smoothness(
        self, pipeline: Pipeline, variables: Variables, features: Features, start: Features, key: PRNGKeyArray
    ) -> tuple[Float[Array, " batch"], PyTree, PyTree]:
        """The cross-entropy from the model's own prediction to its prediction after the worst step.

        Also gives the batch statistics of the clean pass and of the disturbed. All share one dropout mask.
        """
        logits = functools.partial(self._logits, pipeline, jax.lax.stop_gradient(variables), key)
        authors = functools.partial(authors_probe, features, pipeline.frontend.bounded)
        # In a TPU's usual bfloat16 products, the direction would be far from the true one.
        with jax.default_matmul_precision("highest"):
            direction, target, clean = adversarial_direction(
                logits, features, start, authors if self.probe == "authors" else lambda start: start
            )
        disturbed = features + self.epsilon * direction
        if pipeline.frontend.bounded:
            disturbed = jnp.clip(disturbed, 0, 1)
        predicted, moved = self._logits(pipeline, variables, key, disturbed)
        return optax.sigmoid_binary_cross_entropy(predicted, target).mean((1, 2)), clean, moved

    def _logits(
        self, pipeline: Pipeline, variables: Variables, key: PRNGKeyArray, features: Features
    ) -> tuple[Roll, PyTree]:
        rolls, moved = pipeline.call(lambda model, *given: model(*given), variables, features, key=key)
        names = ["frame"] if self.frames_only else [x for x in rolls if pipeline.heads[x].probability]
        return jnp.concatenate([rolls[name] for name in names], axis=-1), moved

    def _in_turn(
        self, pipeline: Pipeline, variables: Variables, batches: list[Features], keys: Sequence[PRNGKeyArray]
    ) -> tuple[list[Scalar], PyTree]:
        """Each batch's term, and the running statistics after all the passes."""
        terms = []
        for features, key in zip(batches, keys, strict=True):
            with jax.default_matmul_precision("highest"):  # as the probe's, so that they compile into one
                for _ in range(2 if self.statistics == "all_passes" else 0):
                    _, moved = self._logits(pipeline, jax.lax.stop_gradient(variables), key, features)
                    variables = {**variables, "batch_stats": moved}
            losses, _, moved = self.smoothness(
                pipeline, variables, features, random_start(key, features), key
            )
            variables = {**variables, "batch_stats": moved}
            terms.append(losses.mean())
        return terms, variables["batch_stats"]

    def _together(
        self, pipeline: Pipeline, variables: Variables, batches: list[Features], keys: Sequence[PRNGKeyArray]
    ) -> tuple[list[Scalar], PyTree]:
        """The same as `_in_turn`, with one pass for all the batches."""
        groups = Groups(tuple(map(len, batches)))
        start = groups.joined(list(map(random_start, keys, batches)))
        with groups.apart():
            losses, *seen = self.smoothness(pipeline, variables, groups.joined(batches), start, keys[0])

        def after_all(running: Array, clean: Array, disturbed: Array) -> Array:
            in_order = [x[i] for i in range(len(batches)) for x in (clean, clean, disturbed)]
            return functools.reduce(running_average, in_order, running)

        moved = jax.tree.map(after_all, *(x["transcriber"] for x in (variables["batch_stats"], *seen)))
        return [*groups.means(losses)[: len(batches)]], {**variables["batch_stats"], "transcriber": moved}

    def unlabelled_crops(self, batch_size: int) -> int:
        return self.batch_size or batch_size

    def check(self, pipeline: Pipeline) -> None:
        require_probabilities("vat", pipeline)
        require_positive("vat", self, or_zero=["weight", "epsilon", "batch_size"])
        for key, choices in _CHOICES.items():
            if getattr(self, key) not in choices:
                raise unknown(f"vat.{key}", getattr(self, key), choices)
