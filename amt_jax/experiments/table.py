"""A table as data: rows of config overrides, columns of metrics, and the published figures."""

import dataclasses
import runpy
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from amt_jax.configs.loading import SHIPPED

Overrides = Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Run:
    config: str
    overrides: Overrides = dataclasses.field(default_factory=dict)
    sized: Mapping[str, Overrides] = dataclasses.field(default_factory=dict)  # more of them, by size
    after: "Run | None" = None  # the stage whose weights this one starts from


@dataclasses.dataclass(frozen=True)
class Row:
    """Published figures are in percent, one for each column, with None where the source gives none."""

    label: str
    run: Run | None  # None for another group's system, which is only quoted
    published: Sequence[float | None] = ()
    deviations: Sequence[float] = ()  # published, over recordings
    sampler: Overrides = dataclasses.field(default_factory=dict)  # changes that need no new training
    second_pass: bool | None = None  # which pass of a reconstruction to score; by default, the config's
    against: str = ""  # the label of the row that this one is claimed to beat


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
    name: str
    title: str
    source: str  # of the published figures
    columns: Mapping[str, str]  # metrics by heading
    rows: Sequence[Row]
    test_recordings: int  # in the full test set, by which a partial copy is told from it
    protocol: str
    scored_on: Mapping[str, str] = dataclasses.field(default_factory=dict)  # test sets, by training set
    pedal: bool | None = None  # whether the source's labels are extended by the pedal, where that is known
    test: Literal["t", "wilcoxon"] = "wilcoxon"
    deviations: bool = False  # show the deviation over recordings, as the source does
    costs: bool = False
    figures: Sequence[Figure] = ()
    notes: Sequence[str] = ()


def tables() -> dict[str, Table]:
    files = sorted((SHIPPED / "tables").glob("*.py"))
    return {table.name: table for path in files for table in runpy.run_path(str(path))["TABLES"]}
