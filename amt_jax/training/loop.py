"""The one training loop. It never asks which method it runs."""

import contextlib
import dataclasses
import functools
import logging
import math
import statistics
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool
from ml_collections import ConfigDict

from amt_jax.data.batches import BatchAt
from amt_jax.errors import InputError, NotFinite, Preempted, UsageError
from amt_jax.host import accelerators, processes, progress
from amt_jax.host.allocator import release_holes
from amt_jax.methods.method import Metrics, State
from amt_jax.models.pipeline import count_parameters
from amt_jax.storage.workdir import begun_config
from amt_jax.training import preemption
from amt_jax.training.build import build, build_batches, build_sharded, training_code
from amt_jax.training.checkpoints import Checkpoints
from amt_jax.training.claim import exclusive
from amt_jax.training.divergence import diverged
from amt_jax.training.feeding import Pace, prefetched
from amt_jax.training.logbook import Logbook
from amt_jax.training.optimizers import Optimizer, inference_variables
from amt_jax.training.resuming import Origin, record_run
from amt_jax.training.sharding import IN_FLIGHT, Sharded
from amt_jax.training.start import first_state
from amt_jax.training.validation import Validation

_PROFILED = range(3, 8)  # of the steps since the start
_log = logging.getLogger(__name__)


def train(
    config: ConfigDict,
    workdir: str,
    origin: Origin | None = None,
    compiled: Callable[[Sharded], jax.stages.Compiled] = Sharded.compile,
) -> None:
    """Trains to `config.steps`, from the workdir's latest checkpoint if it has one."""
    accelerators.refuse_unused()
    pipeline, learner = build(config, resumed=processes.on_first(lambda: bool(begun_config(workdir))))
    sharded = build_sharded(config, pipeline, learner, processes.devices())
    batches, fingerprints = processes.together(lambda: build_batches(config, pipeline))
    validation = processes.together(lambda: Validation(config, pipeline))

    with contextlib.ExitStack() as stack:

        def claim() -> None:
            stack.enter_context(exclusive(workdir))
            record_run(workdir, config, fingerprints, origin or Origin(config.steps), training_code(config))

        stack.enter_context(preemption.watching())
        processes.on_first(claim)
        checkpoints = stack.enter_context(contextlib.closing(Checkpoints(workdir, **config.keep)))
        done = checkpoints.step or 0
        if done > config.steps:
            raise UsageError(f"{workdir}: it is at step {done} already; raise config.steps above that")
        state = checkpoints.restore(sharded.like) if done else first_state(sharded, config)
        logbook = processes.together(lambda: Logbook(workdir, done, config) if processes.is_first() else None)
        if logbook:
            stack.callback(logbook.close)
        count, kind = count_parameters(state.variables), processes.devices()[0].device_kind
        _log.info("%s parameters on %d x %s, at step %d", f"{count:,}", sharded.mesh.size, kind, done)

        step = functools.cache(lambda: compiled(sharded))
        run = _Run(Schedule.of(config), workdir, sharded, step, batches, validation, checkpoints, logbook)
        run.catch_up(state, done)
        if done < config.steps:
            run.go(state, done)
        else:
            _log.info("that is its last step; --config.steps=N goes further")
        checkpoints.wait()
        processes.gather(preemption.check)  # a late signal must still stop a table's next training


@dataclasses.dataclass(frozen=True)
class Schedule:
    """What the loop does, and at which steps."""

    steps: int
    log_every: int
    checkpoint_every: int
    eval_every: int
    fine_tunes: bool
    profile: bool
    workers: int
    learning_rate: optax.Schedule

    @classmethod
    def of(cls, config: ConfigDict) -> "Schedule":
        steps = config.steps, config.log_every, config.checkpoint_every, config.eval_every
        rate = Optimizer(**config.optimizer).schedule(config.steps)
        return cls(*steps, bool(config.init_from), config.profile, config.data.workers, rate)

    def is_due(self, step: int, every: int) -> bool:
        return step % every == 0 or step == self.steps


@dataclasses.dataclass
class _Run:
    schedule: Schedule
    workdir: str
    sharded: Sharded
    compiled: Callable[[], jax.stages.Compiled]  # the step, which a run that has ended need not compile
    batches: BatchAt
    validation: Validation
    checkpoints: Checkpoints
    logbook: Logbook | None
    # The first loss, and the first after each checkpoint, which show whether that checkpoint is good.
    telling_losses: dict[int, float] = dataclasses.field(default_factory=dict)

    def catch_up(self, state: State, done: int) -> None:
        """Validates a checkpoint that was saved but not yet scored, or a fine-tuning's starting weights."""
        due = self.schedule.is_due(done, self.schedule.eval_every) and (done or self.schedule.fine_tunes)
        if due and not self._validated(done):
            self._validate(done, state)

    def go(self, state: State, done: int) -> None:
        schedule, compiled, steps = self.schedule, self.compiled(), range(done + 1, self.schedule.steps + 1)
        unread: list[Metrics] = []
        pace = Pace((compiled.cost_analysis() or {}).get("flops", 0.0) * self.sharded.mesh.size)
        votes = preemption.Votes(self.sharded)
        with (
            prefetched(self.batches, self.sharded, steps, schedule.workers) as batches,
            progress.task("training", schedule.steps, "step", done) as advance,
            contextlib.ExitStack() as trace,
        ):
            for step, batch in zip(steps, pace.watching(batches), strict=True):
                if schedule.profile and self.logbook and step - done == _PROFILED.start:
                    trace.enter_context(jax.profiler.trace(self.logbook.folder))
                state, metrics = compiled(state, batch, np.int32(step))
                unread.append(metrics)
                jax.block_until_ready(unread[-1 - IN_FLIGHT : -IN_FLIGHT])
                release_holes()
                advance(1)
                if step - done == _PROFILED[-1]:
                    trace.close()

                stop, logged = votes.to_stop(), schedule.is_due(step, schedule.log_every)
                validated = schedule.is_due(step, schedule.eval_every)
                saved = stop or validated or schedule.is_due(step, schedule.checkpoint_every)
                if logged or saved:
                    values = self._read(step, unread)
                    if logged and self.logbook:
                        rate = float(schedule.learning_rate(step - 1))
                        self.logbook.write(step, {**values, "learning_rate": rate, **pace.read()})
                    if saved:
                        self._save(step, state)
                    if stop:
                        raise Preempted
                    if validated:
                        self._validate(step, state)
                    unread = []
                    pace.restart()

    def _read(self, step: int, unread: list[Metrics]) -> dict[str, float]:
        """The last step's metrics, once every loss since the previous reading is known to be finite."""
        fetched = jax.device_get(unread)
        for number, metrics in enumerate(fetched, start=step + 1 - len(fetched)):
            if number - 1 == (self.checkpoints.step or 0):
                self.telling_losses[number] = float(metrics["loss"])
            if not math.isfinite(metrics["loss"]):
                raise self._diverged(f"the loss is not finite at step {number}")
        return {name: float(value) for name, value in fetched[-1].items()}

    def _save(self, step: int, state: State) -> None:
        if not _is_finite(state):
            raise self._diverged(f"the weights are not finite after step {step}")
        if self.logbook:
            self.logbook.upload()
        self.checkpoints.save(step, state)

    def _diverged(self, what: str) -> InputError:
        logged = {
            int(x["step"]): x["loss"] for x in (self.logbook.lines if self.logbook else []) if "loss" in x
        }
        return diverged(self.workdir, what, self.checkpoints.steps, logged | self.telling_losses)

    def _validated(self, step: int) -> bool:
        lines = self.logbook.lines if self.logbook else []
        return processes.on_first(
            lambda: any(x["step"] == step and self.validation.metric in x for x in lines)
        )

    def _validate(self, step: int, state: State) -> None:
        if not self.validation:
            return
        variables = self.sharded.to_host(inference_variables(state))
        try:
            scores, picture = self.validation(
                variables, functools.partial(self._loss, state), preemption.check
            )
        except NotFinite:
            raise self._diverged(f"the model's output is not finite after step {step}") from None
        self.checkpoints.save_if_best(step, state, scores[self.validation.metric])
        if self.logbook:
            self.logbook.write(step, scores)
            self.logbook.show(step, "validation/predictions_over_labels", picture)
            self.logbook.upload()
            headline = (scores[f"validation/{name}_f1"] for name in ("note", "note_offset", "frame"))
            _log.info("step %d: validation F1 %.3f note, %.3f with offsets, %.3f frame", step, *headline)

    def _loss(self, state: State, batches: BatchAt, count: int) -> float:
        """The mean over the first batches, each with the same random draws every time."""
        compiled = self.compiled()
        with prefetched(batches, self.sharded, range(count)) as stream:
            loss = statistics.fmean(self.sharded.loss(compiled, state, x, i) for i, x in enumerate(stream))
        if not math.isfinite(loss):
            raise NotFinite
        return loss


@jax.jit
def _is_finite(state: State) -> Bool[Array, ""]:
    return jnp.stack([jnp.isfinite(x).all() for x in jax.tree.leaves(state)]).all()
