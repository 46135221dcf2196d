"""Every kind of figure, drawn from the smoke runs that other tests train."""

import dataclasses
import json

import matplotlib.image
import pytest
from matplotlib.figure import Figure as Canvas
from toys import slow_except

from amt_jax.data.datasets import open_dataset
from amt_jax.evaluation.report import Report
from amt_jax.experiments import charts
from amt_jax.experiments.jobs import Job, Setting
from amt_jax.experiments.output import write_table
from amt_jax.experiments.results import Findings, Result
from amt_jax.experiments.table import tables

pytestmark = pytest.mark.usefixtures("one_device")

TABLES = {name: table for name, table in tables().items() if table.figures}


def results_of(table, trained):
    """Each row gets its config's smoke run, and scores that rise from row to row."""
    test_set, results = open_dataset("synthetic/smoke", "test"), {}
    metrics = {*table.columns.values(), "note_f1", "frame_f1", "note_offset_f1", "note_offset_velocity_f1"}
    for number, row in enumerate(row for row in table.rows if row.run):
        job = Job(row.label, row.run.config, {}, str(trained(row.run.config)), None)
        scores = {name: dict.fromkeys(metrics, number / 100 + i / 10) for i, name in enumerate("ab")}
        results[row.label] = [Result(row, job, test_set, {}, Report(scores, "made up"), 1, 1.0)]
    return results


@pytest.mark.parametrize("name", slow_except(["diffroll-table1", "diffroll-ablations"], TABLES))
def test_a_tables_figures_are_drawn(name, trained, tmp_path):
    table = TABLES[name]
    write_table(table, Setting(str(tmp_path), "smoke"), Findings(results_of(table, trained)))
    for figure in table.figures:
        assert matplotlib.image.imread(tmp_path / name / f"{figure.name}.png")[100:, :, :3].std() > 0.02
    assert json.loads((tmp_path / name / "record.json").read_text())["format_version"] == 1


def test_figure_4_of_diffroll_has_both_baselines(trained):
    table, canvas = TABLES["diffroll-ablations"], Canvas()
    charts.curves(canvas, table.figures[1], results_of(table, trained))
    levels = {line.get_label(): line.get_ydata()[0] for line in canvas.axes[0].lines[-2:]}
    assert levels == pytest.approx({"Discriminative": 5, "U-net (quoted)": 73.3})


@pytest.mark.slow
def test_a_row_scores_the_pass_that_it_names(trained):
    first, second = list(results_of(TABLES["reconstruction-ablations"], trained).values())[:2]
    assert [seeds[0].model().pipeline.score_second_pass for seeds in (first, second)] == [False, True]
    assert dataclasses.replace(first[0], row=second[0].row).model().pipeline.score_second_pass
