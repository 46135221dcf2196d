"""Which devices take which of a table's trainings, where one training cannot use them all."""

import dataclasses
from collections.abc import Sequence

from amt_jax.errors import UsageError
from amt_jax.experiments.jobs import Job
from amt_jax.training.build import batch_sizes


@dataclasses.dataclass(frozen=True)
class Placement:
    job: Job
    devices: range  # counted host by host


@dataclasses.dataclass(frozen=True)
class Layout:
    placements: list[Placement]  # each device takes its own in this order
    useful_share: float  # of all the devices' time, with every crop of a step counted alike


def place(jobs: Sequence[Job], devices: int, per_host: int, per_run: int | None = None) -> Layout:
    """Without `per_run`, a training gets a device for each crop of its batch where possible, and never
    fewer: that would take more memory. A group is a part of one host, or whole hosts."""
    configs = {job.name: job.config(staged=False) for job in jobs}
    sizes = [n for n in range(1, devices) if devices % n == 0 and (per_host % n == 0 or n % per_host == 0)]

    if per_run not in (None, *sizes, devices):
        choices = ", ".join(map(str, (*sizes, devices)))
        raise UsageError(f"--devices-per-run is {per_run}; with {devices} device(s), give one of {choices}")
    for fsdp in (config.mesh.fsdp for config in configs.values()):
        if per_run and per_run % fsdp:
            raise UsageError(f"config.mesh.fsdp is {fsdp}; give a divisor of a run's {per_run} device(s)")

    def group(job: Job) -> int:
        config = configs[job.name]
        crops = max(batch_sizes(config)) // config.accumulate
        fitting = (n for n in sizes if len(jobs) > 1 and n >= crops and n % config.mesh.fsdp == 0)
        return per_run or next(fitting, devices)

    def duration(job: Job) -> int:
        config = configs[job.name]
        return config.steps * sum(-(-size // group(job)) for size in batch_sizes(config))

    free, placements = [0] * devices, []
    ends: dict[str, int] = {}
    # Earlier stages first, then the widest and the longest, each where it can begin soonest.
    for job in sorted(jobs, key=lambda job: (len(job.stages()), -group(job), -duration(job))):
        blocks = [range(first, first + group(job)) for first in range(0, devices, group(job))]
        block = min(blocks, key=lambda block: max(free[i] for i in block))
        start = max(*(free[i] for i in block), ends.get(job.after.name, 0) if job.after else 0)
        ends[job.name] = start + duration(job)
        free[block.start : block.stop] = [ends[job.name]] * len(block)
        placements.append(Placement(job, block))
    useful = sum(config.steps * sum(batch_sizes(config)) for config in configs.values())
    return Layout(placements, useful / (devices * max(free)) if jobs else 1.0)
