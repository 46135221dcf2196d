"""A table's results beside the published figures, as parts of text."""

import dataclasses
from collections.abc import Iterator
from itertools import compress

import numpy as np

from amt_jax.experiments.jobs import INCIDENTAL, Setting
from amt_jax.experiments.results import Findings, Result, Results
from amt_jax.experiments.statistics import FEWEST_RECORDINGS, Scores, gain_test, interval, p_value
from amt_jax.experiments.table import Row, Table

TextTable = list[list[str]]  # the first line holds the headings
Pair = tuple[list[Result], list[Result]]  # a row, and the one that it is tested against

_TESTS = {"t": "paired t-test", "wilcoxon": "Wilcoxon signed-rank test"}


@dataclasses.dataclass(frozen=True)
class Cell:
    """One row's score in one column, in percent."""

    row: str
    metric: str
    quoted: bool
    published: float | None = None
    published_deviation: float | None = None
    ours: float | None = None
    low: float | None = None
    high: float | None = None
    deviation: float | None = None
    difference: float | None = None


@dataclasses.dataclass(frozen=True)
class Summary:
    title: str
    cells: list[Cell]
    parts: list[TextTable]
    notes: list[str]


def summarise(table: Table, setting: Setting, findings: Findings) -> Summary:
    results = findings.results
    shown = [
        row for row in table.rows if not row.sweep or row.label in results or setting.split == "validation"
    ]
    cells = [list(_cells(table, row, results.get(row.label))) for row in shown]
    pairs = list(_pairs(table, findings))
    parts = [_scores(table, cells), _claims(table, pairs), _costs(results) if table.costs else []]
    if setting.split != "validation":
        parts.append(_candidates(table, findings))
    spread = (
        f"over {setting.seeds} seeds" if setting.seeds > 1 else "for one seed, bootstrapped over recordings"
    )
    if setting.seeds > 1 and any(seeds[0].job is None for seeds in results.values()):
        spread += ", or bootstrapped over recordings for a row that trains nothing"
    protocols = dict.fromkeys(seeds[0].report.protocol for seeds in results.values())
    first = next(iter(table.columns))
    notes = [
        f"Scores are in percent. Their brackets hold 95% intervals {spread}.",
        *_about_tests(pairs),
        *(
            f"{sweep}: {label} has the best {first} on validation."
            for sweep, label in findings.chosen.items()
        ),
        *(f"{label} failed: {why}." for label, why in findings.failed.items()),
        *(["After +/- comes the deviation over recordings."] if table.deviations else []),
        *(f"Protocol: {protocol}." for protocol in protocols),
        *([f"Published figures: {table.source}."] if table.source else []),
        *(["Each training's last weights are scored."] if table.checkpoint == "last" else []),
        *_outdated(findings.candidates | results),
        *table.notes,
    ]
    flat = [cell for row in cells for cell in row]
    return Summary(_title(table, setting, results), flat, [grid for grid in parts if len(grid) > 1], notes)


def scores_of(seeds: list[Result], metric: str) -> Scores:
    return 100 * np.array([[scores[metric] for scores in seed.report.recordings.values()] for seed in seeds])


def _outdated(results: Results) -> Iterator[str]:
    old = {label: [x.job for x in seeds if x.job and x.is_outdated] for label, seeds in results.items()}
    for label, jobs in old.items():
        if jobs:
            former = "".join(f", with {key}={value}" for key, value in jobs[0].former.items())
            folders = " and ".join(dict.fromkeys(f"runs/{x.name}" for job in jobs for x in job.stages()))
            cure = f"To train it again, remove {folders}."
            yield f"{label}: an older version of the code trained it{former}. {cure}"


def _title(table: Table, setting: Setting, results: Results) -> str:
    departures = [] if setting.size == "paper" else [f"size {setting.size}"]
    departures += [f"{key}={value}" for key, value in setting.overrides.items() if key not in INCIDENTAL]
    departures += [] if setting.split == "test" else [f"split {setting.split}"]
    if not results:
        return f"{table.title or table.name} ({'; '.join([*departures, 'every row failed'])})"
    test_set = next(iter(results.values()))[0].test_set
    count = len(test_set.recordings)
    if table.test_recordings is None:  # a table of the user's own, which claims to reproduce nothing
        departures.append(f"{count} recordings of {test_set.name}")
        return f"{table.title or table.name} ({'; '.join(departures)})"
    if table.lengths not in (None, test_set.lengths):
        departures.append("the labels follow another pedal convention than the paper's")
    if departures or count != table.test_recordings:
        departures.append(f"scored on {count} recordings of {test_set.name}")
    return table.title + (f" (NOT A REPRODUCTION: {'; '.join(departures)})" if departures else "")


def _cells(table: Table, row: Row, seeds: list[Result] | None) -> Iterator[Cell]:
    for column, metric in enumerate(table.columns.values()):
        published, deviation = (given[column] if given else None for given in (row.published, row.deviations))
        cell = Cell(row.label, metric, not row.is_scored, published, deviation)
        if seeds:
            scores = scores_of(seeds, metric)
            deviation = float(scores.std(axis=1).mean())
            if metric in seeds[0].report.pooled:
                scores = np.array([[100 * seed.report.pooled[metric]] for seed in seeds])
            ours, (low, high) = float(scores.mean()), interval(scores) or (None, None)
            difference = None if published is None else ours - published
            cell = dataclasses.replace(
                cell, ours=ours, low=low, high=high, deviation=deviation, difference=difference
            )
        yield cell


def _scores(table: Table, rows: list[list[Cell]]) -> TextTable:
    """Ours, the published figure and the difference: side by side for few metrics, else one below another."""

    def texts(cell: Cell) -> dict[str, str]:
        deviation = _number(cell.deviation, " +/- {:.1f}") if table.deviations else ""
        span = "" if cell.low is None else f" [{cell.low:.1f}, {cell.high:.1f}]"
        return {
            "ours": _number(cell.ours) + deviation + span or ("" if cell.quoted else "failed"),
            "published": _number(cell.published) + _number(cell.published_deviation, " +/- {:.1f}"),
            "difference": _number(cell.difference, "{:+.1f}"),
        }

    shown = {
        row[0].row + (" (quoted)" if row[0].quoted else ""): [texts(cell) for cell in row] for row in rows
    }
    if not (table.source or any(row.published for row in table.rows)):
        return [["", *table.columns], *([label, *(x["ours"] for x in row)] for label, row in shown.items())]
    kinds = ("ours", "published", "difference")
    if len(table.columns) <= 2:
        headings = [f"{heading}, {kind}" for heading in table.columns for kind in kinds]
        return [
            ["", *headings],
            *([label, *(x[k] for x in row for k in kinds)] for label, row in shown.items()),
        ]
    lines = [[label, kind, *(x[kind] for x in row)] for label, row in shown.items() for kind in kinds]
    return [["", "", *table.columns], *(line for line in lines if any(line[2:]))]


def _candidates(table: Table, findings: Findings) -> TextTable:
    rows = [list(_cells(table, row, findings.candidates.get(row.label))) for row in table.rows if row.sweep]
    lines = ([row[0].row, *(_number(cell.ours) or "failed" for cell in row)] for row in rows)
    return [["On validation", *table.columns], *lines]


def _pairs(table: Table, findings: Findings) -> Iterator[Pair]:
    """A sweep's chosen row stands in for those that are not shown."""
    sweeps, results = {row.label: row.sweep for row in table.rows}, findings.results
    for row in table.rows:
        other = (
            row.against if row.against in results else findings.chosen.get(sweeps.get(row.against, ""), "")
        )
        if row.label != other and {row.label, other} <= results.keys():
            yield results[row.label], results[other]


def _claims(table: Table, pairs: list[Pair]) -> TextTable:
    """Each row's gain and p-value. A paper's table also shows the paper's own test."""
    seeded = _has_seeds(pairs)
    plain = f"p ({_TESTS[table.test]}{', recordings alone' * seeded})"
    tests = {"p (seeds and recordings)": seeded, plain: table.source or not seeded}
    grid = [["Gain of", "over", "Metric", "Mean over recordings", *compress(tests, tests.values())]]
    for ours, theirs in pairs:
        for heading, metric in table.columns.items():
            if metric.endswith(("_f1", "average_precision")) or table.test_recordings is None:
                gains = scores_of(ours, metric) - scores_of(theirs, metric)
                tested = gain_test(gains)
                mean = f"{gains.mean():+.1f}" + (
                    f" [{tested.low:+.1f}, {tested.high:+.1f}]" if tested else ""
                )
                values = tested.p if tested else None, p_value(gains, table.test)
                shown = (_number(p, "{:.2g}") for p in compress(values, tests.values()))
                grid.append([ours[0].row.label, theirs[0].row.label, heading, mean, *shown])
    return grid


def _about_tests(pairs: list[Pair]) -> Iterator[str]:
    if not pairs:
        return
    if _has_seeds(pairs):
        yield "A gain's interval and its first p-value cover both seeds and recordings."
    else:
        yield "A gain's interval is Student's. It and p cover the recordings, but not other seeds."
    if (count := min(len(ours[0].report.recordings) for ours, _ in pairs)) < FEWEST_RECORDINGS:
        yield (
            f"Too few recordings: with {count}, no test can reach p < 0.05 unless it assumes that gains are "
            f"normally distributed, as a t-test does. Score {FEWEST_RECORDINGS} or more."
        )


def _has_seeds(pairs: list[Pair]) -> bool:
    return any(len(seeds) > 1 for pair in pairs for seeds in pair)


def _costs(results: Results) -> TextTable:
    return [
        ["", "Parameters", "Training, minutes"],
        *(
            [label, _number(x.parameters, "{:,}"), _number(x.training_seconds and x.training_seconds / 60)]
            for label, (x, *_) in results.items()
        ),
    ]


def _number(value: float | None, form: str = "{:.1f}") -> str:
    return "" if value is None else form.format(value)
