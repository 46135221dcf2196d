"""Learning from labels: the loss that every method starts from."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from amt_jax.errors import UsageError, unknown
from amt_jax.methods import losses
from amt_jax.methods.method import Batch, Metrics, Outcome, Scalar
from amt_jax.models.layers import Roll, Rolls
from amt_jax.models.pipeline import Pipeline, Variables


@dataclasses.dataclass(frozen=True)
class Supervised:
    """The weighted sum of the heads' losses. A second pass's loss is only logged; a method adds it."""

    pipeline: Pipeline
    criterion: Literal["cross_entropy", "mean_squared", "summed_squared"]  # the frame head's
    weights: dict[str, float]  # by head; 1 for one that is left out
    level_weight: float = 1.0

    def __post_init__(self) -> None:
        if self.criterion not in losses.CRITERIA:
            raise unknown("loss.criterion", self.criterion, losses.CRITERIA)

    def __call__(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        features = self.pipeline.features(batch["audio"])
        passes, batch_stats = self.pipeline.apply(variables, features, key=dropout_keys(key)[0], batch=batch)
        loss, terms = self._transcription(passes.first, batch)
        if passes.second is not None:
            terms["second_pass"], _ = self._transcription(passes.second, batch)
        return loss, Outcome(self.pipeline.result(passes), batch_stats, {}, passes).logging(**terms)

    def _transcription(self, outputs: Rolls, batch: Batch) -> tuple[Scalar, Metrics]:
        heads, shapes = self.pipeline.heads, {name: getattr(x, "shape", ()) for name, x in outputs.items()}
        wanted = {name: batch[name].shape for name in heads}
        if not self.pipeline.gives_rolls:  # a loss of its own may take any output, such as logits for tokens
            wanted |= {name: shapes[name] for name in heads if callable(heads[name].loss) and name in shapes}
        if shapes != wanted:
            raise UsageError(f"the model gives {shapes}, and its heads are {wanted}; make the two agree")
        terms = {name: self._head_loss(name, output, batch) for name, output in outputs.items()}
        return jnp.stack([self.weights.get(name, 1) * term for name, term in terms.items()]).sum(), terms

    def _head_loss(self, name: str, output: Roll, batch: Batch) -> Scalar:
        loss, target, known = self.pipeline.heads[name].loss, batch[name], batch[f"has_{name}"]
        if callable(loss):
            if jnp.shape(cells := loss(output, target)) not in (output.shape, target.shape):
                raise UsageError(
                    f"the loss of the head {name} has shape {jnp.shape(cells)}; return one value for each of "
                    f"the output's, {output.shape}"
                )
            return losses.mean(cells, known)
        is_frame = name == "frame" and self.pipeline.gives_rolls
        if not is_frame and loss == "squared_at_onsets":
            return losses.squared_at_onsets(output, target, known, batch["onset"], self.level_weight)
        return losses.CRITERIA[self.criterion if is_frame else loss](output, target, known)


def dropout_keys(key: PRNGKeyArray) -> PRNGKeyArray:
    """For the labelled batch, and for an unlabelled one."""
    return jax.random.split(key)
