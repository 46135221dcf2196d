"""A table as data: rows of config overrides, columns of metrics, and the published figures."""

import dataclasses
import os
import re
import runpy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from amt_jax import registry
from amt_jax.configs.loading import SHIPPED, is_file, split_spec
from amt_jax.errors import UsageError, unknown
from amt_jax.host.buckets import is_remote
from amt_jax.notes.notes import Lengths
from amt_jax.storage.bundled import BUNDLED

Overrides = Mapping[str, Any]

USUAL_COLUMNS = {"Note F1": "note_f1", "Offset F1": "note_offset_f1", "Frame F1": "frame_f1"}


@dataclasses.dataclass(frozen=True)
class Run:
    """A training. Rows and tables that ask for the same one, however they decode it, share it.

    Attributes:
        config: What `--config` takes: a shipped name, or a file, which may lie beside the table's.
        overrides: Values by dotted key, such as `{"model.width": 64}`.
        sized: Further overrides that apply only at one `--size`, keyed by that size.
        after: The training whose weights this one starts from.
    """

    config: str
    overrides: Overrides = dataclasses.field(default_factory=dict)
    sized: Mapping[str, Overrides] = dataclasses.field(default_factory=dict)
    after: "Run | None" = None


@dataclasses.dataclass(frozen=True)
class Row:
    """A line of a table. It has one of `run`, `model` and `notes`, or else only `published` figures.

    Attributes:
        label: Its name, which no other row has.
        run: The training whose model is scored.
        published: Figures to show beside ours: in percent, one for each column, or None.
        deviations: Their published deviations over recordings.
        sampler: Keys of a diffusion model's `sampler` section, which need no new training.
        second_pass: Which pass of a reconstruction to score. By default, the config's.
        against: The label of the row that this one is tested against.
        model: A stored model to score as it is: a bundled one's name, a workdir or an exported file.
        notes: A folder of another tool's note files, each named after its recording.
        sweep: Rows with the same name here are candidates. The one whose first column is best on validation
            is chosen, and it alone is scored on the test split.
    """

    label: str
    run: Run | None = None
    published: Sequence[float | None] = ()
    deviations: Sequence[float] = ()
    sampler: Overrides = dataclasses.field(default_factory=dict)
    second_pass: bool | None = None
    against: str = ""
    model: str = ""
    notes: str = ""
    sweep: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.run, Run | None) or sum(map(bool, (self.run, self.model, self.notes))) > 1:
            raise UsageError(f"the row {self.label!r} takes one of a Run, model= and notes=; give just one")
        if self.sweep and not self.is_scored:
            raise UsageError(f"the row {self.label!r} has nothing to score; leave it out of the sweep")

    @property
    def is_scored(self) -> bool:
        return bool(self.run or self.model or self.notes)


@dataclasses.dataclass(frozen=True)
class Figure:
    kind: Literal["posteriors", "gains", "activations", "learning", "features", "curves"]
    name: str
    rows: Sequence[str] = ()
    x_label: str = ""
    curves: Mapping[str, Mapping[float, str]] = dataclasses.field(default_factory=dict)  # rows by line and x
    quoted: Mapping[str, float] = dataclasses.field(default_factory=dict)  # levels that are only published


@dataclasses.dataclass(frozen=True)
class Table:
    """What `amt-jax reproduce FILE.py` trains, scores and writes. The file lists its own in `TABLES`.

    Attributes:
        name: The name of its folder in the workdir.
        rows: If none names a row that it is `against`, each is tested against the first.
        title: By default, its name.
        columns: Keys of a score report, by their headings.
        dataset: The dataset to score. By default, each row's own training dataset, and for a
            row that trains nothing the first of those.
        protocol: The rules of scoring, as `evaluate --protocol` takes them.
        checkpoint: Which of a training's weights are scored: the `"best"` on validation, or the `"last"`.
        seeds: How often each training is repeated, unless `--seeds` is given.
        test: The paired test over recordings, `"wilcoxon"` or `"t"`. It is used if there is one seed, or the
            table has a `source`. With several seeds, a t-test covers both seeds and recordings.
        deviations: Whether to show the deviation over recordings.
        costs: Whether to list each row's parameters and minutes of training.
        notes: Sentences to print under it.
        source: Where its published figures come from.
    """

    name: str
    rows: Sequence[Row]
    _: dataclasses.KW_ONLY
    title: str = ""
    columns: Mapping[str, str] = dataclasses.field(default_factory=lambda: USUAL_COLUMNS)
    dataset: str = ""
    protocol: str = "default"
    checkpoint: Literal["best", "last"] = "best"
    seeds: int = 1
    test: Literal["t", "wilcoxon"] = "wilcoxon"
    deviations: bool = False
    costs: bool = False
    notes: Sequence[str] = ()
    source: str = ""
    # The rest serve the shipped tables.
    test_recordings: int | None = None  # the size of the full test set, to detect a partial copy
    scored_on: Mapping[str, str] = dataclasses.field(default_factory=dict)  # test sets, by training set
    lengths: Lengths | None = None  # of the source's labels, where that is known
    figures: Sequence[Figure] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w. -]*", self.name) or self.name == "runs":
            raise UsageError(f"{self.name!r} cannot name a table's folder; use letters, digits, _ and -")
        labels = [row.label for row in self.rows]
        scored = [row.label for row in self.rows if row.is_scored]
        if len(set(labels)) < len(labels) or not scored:
            raise UsageError(f"the table {self.name} needs a row to score, and another label for each row")
        for row in self.rows:
            if row.against not in ("", *scored):
                raise unknown("row to test against", row.against, scored)
            if {len(row.published), len(row.deviations)} - {0, len(self.columns)}:
                raise UsageError(f"the row {row.label!r} needs a published figure, or None, for each column")
        for key, known in (("checkpoint", ("best", "last")), ("test", ("t", "wilcoxon"))):
            if getattr(self, key) not in known:
                raise unknown(key, getattr(self, key), known)


def tables() -> dict[str, Table]:
    files = sorted((SHIPPED / "tables").glob("*.py"))
    return {table.name: table for path in files for table in runpy.run_path(str(path))["TABLES"]}


def find_tables(spec: str) -> list[Table]:
    """A shipped table by name, all of a file's, or with `FILE.py:NAME` one of those."""
    if not is_file(spec):
        known, name = tables(), spec
    else:
        path, name = split_spec(spec)
        defined = getattr(registry.import_module(path), "TABLES", None)
        if not (defined and isinstance(defined, list | tuple) and all(isinstance(x, Table) for x in defined)):
            raise UsageError(f"{path}: it needs TABLES, a list of amt_jax.research.Table; define that")
        known = {table.name: _from_file(table, Path(path).parent) for table in defined}
    if name and name not in known:
        raise unknown("table", name, known)
    return [known[name]] if name else list(known.values())


def _from_file(table: Table, folder: Path) -> Table:
    """Resolves paths against the file's folder, and by default tests each row against the first."""

    def near(spec: str) -> str:
        there = spec and not is_remote(spec) and (folder / re.split(r"(?<=\.py):|@", spec)[0]).exists()
        return os.path.join(folder, spec) if there else spec

    def placed(run: Run | None) -> Run | None:
        config = run and (near(run.config) if is_file(run.config) else run.config)
        return run and dataclasses.replace(run, config=str(config), after=placed(run.after))

    first = next(row.label for row in table.rows if row.is_scored)
    untested = not any(row.against for row in table.rows)
    rows = [
        dataclasses.replace(
            row,
            run=placed(row.run),
            model=row.model if row.model in BUNDLED else near(row.model),
            notes=near(row.notes),
            against=first if untested and row.is_scored and row.label != first else row.against,
        )
        for row in table.rows
    ]
    return dataclasses.replace(table, rows=rows)
