"""Runs a table's trainings on their groups of devices at once, with a thread for each."""

import concurrent.futures
import contextlib
import functools
import threading
import uuid
from collections.abc import Callable, Sequence

import jax
from etils import epath

from amt_jax.errors import InputError, Preempted
from amt_jax.experiments.jobs import Job
from amt_jax.experiments.placing import Placement
from amt_jax.host import processes, progress
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_text
from amt_jax.training import preemption

Task = concurrent.futures.Future[None]

_POLL_SECONDS = 2


def devices_a_host() -> int:
    """The devices on each host, or 1 if the hosts differ, so that groups ignore their boundaries."""
    counts = set(processes.gather(jax.local_device_count))
    return counts.pop() if len(counts) == 1 else 1


def run(placements: Sequence[Placement], work: Callable[[Job], None], workdir: str) -> None:
    """Every process must call it. If one job fails the others finish, and on a signal they all save."""
    processes.allow_groups()
    devices = sorted(jax.devices(), key=lambda device: (device.process_index, device.id))
    # The groups share no collective, so a file tells the others of a signal.
    stop = anywhere(workdir) / processes.on_first(lambda: f".stop-{uuid.uuid4().hex[:12]}")
    failures: list[BaseException] = []

    def finish(job: Job, group: list[jax.Device]) -> None:
        try:
            with processes.on_devices(group):
                processes.gather(preemption.check)
                work(job)
        except (InputError, OSError, Preempted) as error:
            failures.append(error)

    def agree() -> None:
        def first_failure() -> None:
            if failures:
                raise failures[0]

        try:
            processes.gather(first_failure)
        finally:
            stop.unlink(missing_ok=True)

    with preemption.watching(), progress.hidden():
        tasks: list[Task] = []
        latest: dict[jax.Device, Task] = {}
        for placement in placements:
            group = [devices[index] for index in placement.devices]
            if own := [device for device in group if device in jax.local_devices()]:
                earlier = [latest[device] for device in own if device in latest]
                tasks.append(_start(functools.partial(finish, placement.job, group), earlier))
                latest.update(dict.fromkeys(own, tasks[-1]))
        _watch([*tasks, _start(agree, list(tasks))], stop)


def _start(work: Callable[[], None], after: list[Task]) -> Task:
    """In a thread that does not keep the process alive: after a fault, it may wait for others for ever."""
    task = Task()

    def run() -> None:
        try:
            for earlier in after:
                earlier.result()
            work()
            task.set_result(None)
        except BaseException as error:
            task.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return task


def _watch(tasks: list[Task], stop: epath.Path) -> None:
    told, interrupted = False, False
    while tasks:
        try:
            done, waiting = concurrent.futures.wait(tasks, _POLL_SECONDS, concurrent.futures.FIRST_EXCEPTION)
        except KeyboardInterrupt:
            if interrupted:
                raise
            interrupted = True
            preemption.asked.set()
            continue
        for task in done:
            with contextlib.suppress(*[Preempted] if interrupted else []):
                task.result()
        if (tasks := list(waiting)) and not told and (preemption.asked.is_set() or stop.exists()):
            write_text(stop, "")
            preemption.asked.set()
            told = True
    if interrupted:
        raise KeyboardInterrupt
