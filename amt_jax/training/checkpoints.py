"""A run's Orbax checkpoints: the latest few states, and the weights that were best on validation."""

import contextlib
import errno
import os
from collections.abc import Iterator

import orbax.checkpoint as ocp

from amt_jax.errors import InputError
from amt_jax.host import processes
from amt_jax.host.buckets import is_remote
from amt_jax.methods.method import State
from amt_jax.storage import workdir as layout
from amt_jax.training import group_saving
from amt_jax.training.optimizers import inference_variables


class Checkpoints:
    """Saves run in the background. A step appears whole or not at all, before an older one is removed.

    It keeps the `latest` checkpoints, and those at multiples of `every`.
    """

    def __init__(self, workdir: str, latest: int = 3, every: int = 0) -> None:
        def manager(name: str, kept: int, period: int, *items: str) -> ocp.CheckpointManager:
            group = group_saving.options(name)
            options = ocp.CheckpointManagerOptions(
                max_to_keep=kept,
                keep_period=period or None,
                cleanup_tmp_directories=True,
                multiprocessing_options=group,
                # That would rely on every process having made as many saves, which groups of them have not.
                async_options=ocp.AsyncOptions(create_directories_asynchronously=False),
                create=False,
            )
            handlers = {item: group_saving.handler(group) for item in items}
            processes.on_first(lambda: layout.folder(workdir, name).mkdir(parents=True, exist_ok=True))
            return ocp.CheckpointManager(
                layout.folder(workdir, name), options=options, item_handlers=handlers
            )

        self._workdir = workdir
        with self._explained("opened"):
            self._latest = manager(layout.CHECKPOINTS, latest, every, "state", "model")
            self._best = manager(layout.BEST, 1, 0, "model")

    @property
    def steps(self) -> list[int]:
        return sorted(self._latest.all_steps())

    @property
    def step(self) -> int | None:
        return self._latest.latest_step()

    def restore(self, like: State) -> State:
        """The latest state, laid out like `like` whatever mesh saved it."""
        with self._explained(f"read at step {self.step}"):
            layouts = ocp.checkpoint_utils.construct_restore_args(like)
            wanted = ocp.args.Composite(state=ocp.args.PyTreeRestore(like, restore_args=layouts))
            return self._latest.restore(self.step, args=wanted).state

    def save(self, step: int, state: State) -> None:
        items = {"state": state, "model": inference_variables(state)}
        with self._explained("written"):
            self._latest.save(
                step, args=ocp.args.Composite(**{k: group_saving.savable(v) for k, v in items.items()})
            )

    def save_if_best(self, step: int, state: State, score: float) -> None:
        def is_best() -> bool:
            best = self._best.latest_step()
            return best is None or (
                step > best and score >= self._best.metadata(best).custom_metadata["score"]
            )

        with self._explained("written"):
            # In a bucket, Orbax tells the other processes that a step which they saved is unfinished.
            if processes.on_first(is_best):
                model = ocp.args.Composite(model=group_saving.savable(inference_variables(state)))
                self._best.save(step, args=model, custom_metadata={"score": score})
                self._best.wait_until_finished()

    def wait(self) -> None:
        """Waits until the latest save is complete."""
        with self._explained("written"):
            self._latest.wait_until_finished()

    def close(self) -> None:
        with self._explained("written"):
            self._latest.close()
            self._best.close()

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Orbax and TensorStore raise many kinds, plain ones among them
            raise InputError(
                f"{self._workdir}: a checkpoint could not be {action} ({error!s:.300}); earlier ones are "
                f"untouched, so {_cure(self._workdir, action, error)}, and run the same command"
            ) from error


def _cure(workdir: str, action: str, error: Exception) -> str:
    if any(os.strerror(number) in str(error) for number in (errno.ENOSPC, errno.EDQUOT)):
        return "free some disk space"
    access = "check the network and the account's access" if is_remote(workdir) else "check the permissions"
    return f"{access}, or remove that step if it is damaged" if action.startswith("read") else access
