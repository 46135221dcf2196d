"""The trainings that a table needs. Each is named by its config and its code, so that rows share them."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from amt_jax.configs.defaults import INCIDENTAL
from amt_jax.configs.keys import flatten, neutral_values, unflatten
from amt_jax.configs.loading import is_file, resolve, split_spec
from amt_jax.data.batches import parse_mixture
from amt_jax.data.datasets import is_ready, prepare_command
from amt_jax.errors import InputError, MissingComponent, UsageError
from amt_jax.experiments.table import Overrides, Run, Table
from amt_jax.host.buckets import anywhere
from amt_jax.host.own_code import Fingerprint, changed_files, fingerprint
from amt_jax.storage import migrations
from amt_jax.storage import workdir as layout
from amt_jax.training.build import build, own_components, unlabelled_size
from amt_jax.training.resuming import DECODING

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Setting:
    """What the user asked of a table."""

    workdir: str
    size: str = "paper"
    overrides: Overrides = dataclasses.field(default_factory=dict)
    seeds: int = 1
    only: tuple[str, ...] = ()
    split: str = "test"

    @property
    def runs(self) -> str:
        return f"{self.workdir.rstrip('/')}/runs"

    @functools.cached_property
    def begun(self) -> dict[str, "_Begun"]:
        """The runs already in the workdir, by folder name. Earlier releases named them differently."""
        folder, found = anywhere(self.runs), {}
        for run in sorted(folder.iterdir()) if folder.exists() else ():
            if (run / layout.CONFIG).exists():
                config = layout.read_config(run)
                earlier, _, stage = config["init_from"].rpartition("/")
                staged = earlier.endswith("/runs") and (folder / stage).exists()
                with contextlib.suppress(MissingComponent):  # another table's, which is not imported
                    hashed = config_digest(config, stage if staged else "")
                    is_early = "" in layout.trained_by(run)
                    found[run.name] = _Begun(hashed, is_early, flatten(config), layout.own_code(run))
        return found


class _Begun(NamedTuple):
    hashed: str
    is_early: bool  # whether a release that recorded no digest of its code began it
    values: Overrides  # its config
    code: Fingerprint | None

    def may_have(self, former: Overrides) -> bool:
        """Whether these values can have come from an earlier recipe, and not from a user's overrides."""
        return self.is_early or self.values.keys().isdisjoint(former)

    def changed_files(self, code: Fingerprint) -> list[str]:
        return [] if self.code is None else changed_files(self.code, code)

    def other_decoding(self, decoding: Overrides) -> dict[str, Any]:
        return {key: self.values[key] for key, x in decoding.items() if self.values.get(key, x) != x}


@dataclasses.dataclass(frozen=True)
class Job:
    """A training, and how one row decodes it. Rows that share the training have equal jobs."""

    name: str
    spec: str
    overrides: Overrides
    workdir: str
    after: "Job | None"
    former: Overrides = dataclasses.field(default_factory=dict)  # what it keeps of an earlier recipe
    decoding: Overrides = dataclasses.field(default_factory=dict, compare=False)
    edited: tuple[str, ...] = ()  # the user's files whose edits prevent reusing an existing run

    @classmethod
    def of(cls, run: Run, setting: Setting, repeat: int) -> "Job":
        name, size = split_spec(run.config)
        if setting.size != "paper" or not (size or is_file(name)):  # a file need not know of sizes
            size = setting.size
        spec, family = (
            f"{name}:{size}".rstrip(":"),
            re.sub(r"[^\w-]", "_", f"{Path(name).stem}-{size or 'own'}-"),
        )
        overrides = {**run.overrides, **run.sized.get(setting.size, {}), **setting.overrides}
        config = resolve(spec, overrides)
        if repeat:
            config.seed = overrides["seed"] = config.seed + repeat
        build(config)  # so that a mistake shows before anything trains
        after = cls.of(run.after, setting, repeat) if run.after else None
        config = _as_trained(spec, overrides, after) if after else config
        values, stage = flatten(config), after.name if after else ""
        if after:  # whose architecture it takes
            overrides |= {key: x for key, x in after.former.items() if values.get(key) == x}
        decoding = {key: x for key, x in values.items() if _is_decoding(key)}
        code, edited = fingerprint(own_components(config)), list[list[str]]()
        # Earlier releases trained once for each decoding, and a row keeps the run that was its own.
        runs = sorted(setting.begun.items(), key=lambda run: bool(run[1].other_decoding(decoding)))
        for former in migrations.former_recipes(values, given={*run.overrides, *setting.overrides}):
            hashed = config_digest(unflatten(values | former), stage) if runs else ""
            for name, begun in runs:
                if name.startswith(family) and begun.hashed == hashed and begun.may_have(former):
                    edited.append(begun.changed_files(code))
                    if not edited[-1]:
                        kept = overrides | former | begun.other_decoding(decoding)
                        return cls(name, spec, kept, f"{setting.runs}/{name}", after, former, decoding)
        hashed = config_digest(config, stage)
        name, files = (
            family + (digest([hashed, *sorted(code)]) if code else hashed),
            min(edited, key=len, default=()),
        )
        return cls(name, spec, overrides, f"{setting.runs}/{name}", after, {}, decoding, tuple(files))

    def config(self, staged: bool = True) -> ConfigDict:
        """`staged` adds the earlier stage's weights, which must then exist."""
        start = {"init_from": self.after.workdir} if self.after and staged else {}
        return resolve(self.spec, {**self.overrides, **start})

    def datasets(self) -> list[str]:
        """The first one's test split is what the run is scored on."""
        config = self.config(staged=False)
        mixtures = (
            config.data.train,
            config.data.validation,
            unlabelled_size(config) and config.data.unlabelled,
            config.mix.overlay,
        )
        return [name for mixture in mixtures if mixture for name in parse_mixture(mixture)]

    def stages(self) -> list["Job"]:
        return [*(self.after.stages() if self.after else []), self]


def _as_trained(spec: str, overrides: Overrides, after: Job | None) -> ConfigDict:
    """The config with its earlier stage's architecture, even if that stage has not been trained."""
    if after is None:
        return resolve(spec, overrides)
    source = _as_trained(after.spec, after.overrides, after.after)
    return resolve(spec, {**overrides, "init_from": after.workdir}, source.to_dict())


def row_jobs(table: Table, setting: Setting) -> dict[str, list[Job]]:
    """By row, a job for each seed. A shared training validates with the decoding of its first row."""
    first: dict[str, Job] = {}

    def shared(job: Job) -> Job:
        if job.edited and job.name not in first:
            _log.info("the code in %s has changed, so %s is a new run", " and ".join(job.edited), job.name)
        job = dataclasses.replace(job, after=job.after and shared(job.after))
        return dataclasses.replace(first.setdefault(job.name, job), decoding=job.decoding)

    return {
        row.label: [shared(Job.of(row.run, setting, repeat)) for repeat in range(setting.seeds)]
        for row in table.rows
        if row.run
    }


def in_order(jobs: dict[str, list[Job]], index: int | None = None) -> list[Job]:
    """Each job once, after the stage that it starts from; or only the one at `index` among those."""
    ordered = list(
        {stage.name: stage for row in jobs.values() for job in row for stage in job.stages()}.values()
    )
    if index is not None and not 0 <= index < len(ordered):
        raise UsageError(f"--index is {index}; give 0 to {len(ordered) - 1}, as --dry-run lists them")
    return ordered if index is None else [ordered[index]]


def require_datasets(jobs: list[Job]) -> None:
    commands = {
        prepare_command(name, data_dir): None
        for job in jobs
        for data_dir in [job.config(staged=False).data.dir]
        for name in job.datasets()
        if not is_ready(name, data_dir)
    }
    if commands:
        raise InputError(f"some datasets are not prepared; run: {' && '.join(commands)}")


def config_digest(config: Mapping[str, Any] | ConfigDict, earlier_stage: str) -> str:
    """A digest of the keys that decide a run's weights. Those at their defaults are left out, so that a
    release which adds one changes no digest."""
    neutral = neutral_values(config)
    values = {
        key: value
        for key, value in flatten(config).items()
        if key not in INCIDENTAL and not _is_decoding(key)
        if key not in neutral or digest(value) != digest(neutral[key])
    }
    return digest(values | ({"init_from": earlier_stage} if earlier_stage else {}))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]


def _is_decoding(key: str) -> bool:
    return key.partition(".")[0] in DECODING
