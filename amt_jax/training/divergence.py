"""The error for a run whose loss or weights are no longer finite."""

from collections.abc import Mapping, Sequence

from amt_jax.errors import NotFinite

_ROOM = 2  # times the run's first loss


class Diverged(NotFinite):
    def __init__(self, workdir: str, what: str, cure: str) -> None:
        super().__init__(f"{workdir}: {what}; {cure}")
        self.what = what


def diverged(workdir: str, what: str, checkpoints: Sequence[int], losses: Mapping[int, float]) -> Diverged:
    """Names the last good checkpoint. Finite weights may already be diverging, so the next loss decides."""

    def is_sound(checkpoint: int) -> bool:
        later = [step for step in losses if step > checkpoint]
        return bool(later) and abs(losses[min(later)]) <= _ROOM * abs(losses[min(losses)])

    sound, lower = list(filter(is_sound, checkpoints)), "lower config.optimizer.learning_rate"
    if sound and sound[-1] == checkpoints[-1]:
        cure = f"the checkpoint of step {sound[-1]} is kept, so {lower} and run the same command"
    elif sound:
        cure = (
            f"the weights were last sound at step {sound[-1]}, so {lower}, and train in another workdir with "
            f"--config.warm_start={workdir}@{sound[-1]}"
        )
    else:
        cure = f"no checkpoint has sound weights, so {lower}, and train in another workdir"
    return Diverged(workdir, what, cure)
