import csv
import dataclasses
import json
import sys
from unittest import mock

import numpy as np
import pytest
import scipy.stats

from amt_jax.configs.defaults import SIZES
from amt_jax.configs.loading import resolve
from amt_jax.data.augment import Augmentation
from amt_jax.experiments import running
from amt_jax.experiments.formats import comma_separated, latex, markdown
from amt_jax.experiments.jobs import Setting, in_order, row_jobs
from amt_jax.experiments.statistics import interval, p_value
from amt_jax.experiments.summary import Cell, Summary
from amt_jax.experiments.table import tables
from amt_jax.training.build import unlabelled_size

TABLES = tables()
QUICK = ("--size=smoke", "--config.model.depth=1", "--config.steps=2")


def jobs(name, size="paper", **setting):
    return in_order(row_jobs(TABLES[name], Setting("w", size, **setting)))


def test_the_tables_are_listed_one_a_line(cli):
    assert [line.split()[0] for line in cli("reproduce").out.splitlines()] == list(TABLES)


@pytest.mark.parametrize("name", TABLES)
def test_every_table_is_whole_and_its_configs_build(name):
    table = TABLES[name]
    labels = [row.label for row in table.rows]
    assert len(set(labels)) == len(labels)
    for row in table.rows:
        assert {len(row.published), len(row.deviations)} <= {0, len(table.columns)}
        assert row.against in ("", *labels)
    for figure in table.figures:
        assert {*figure.rows, *(row for line in figure.curves.values() for row in line.values())} <= set(
            labels
        )
    assert all(jobs(name, size) for size in SIZES)
    assert {dataset for job in jobs(name, "smoke") for dataset in job.datasets()} == {"synthetic/smoke"}


def test_runs_are_shared_and_stages_are_ordered():
    assert len(jobs("diffroll-table1")) == 4 and len(jobs("diffroll-table1", seeds=3)) == 12
    assert {job.name for job in jobs("adversarial-table3")} < {job.name for job in jobs("adversarial-table2")}
    staged = jobs("diffroll-table2")
    assert [staged.index(job.after) if job.after else None for job in staged] == [None, None, None, 2, 2]


def test_missing_datasets_are_all_reported_before_anything_trains(cli, tmp_path):
    outcome = cli("reproduce", "reconvat-maps", "--workdir", tmp_path)
    assert outcome.refused(1, "amt-jax prepare maps --source", "amt-jax prepare maestro/v2-audio --download")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_two_tables_run_resume_and_share(cli, tmp_path, monkeypatch):
    table2 = ("reproduce", "diffroll-table2", "--workdir", tmp_path, *QUICK)
    assert len(cli(*table2, "--dry-run").out.splitlines()) == 5
    assert cli(*table2, "--index=3").status == 0
    assert len(list(tmp_path.glob("runs/*"))) == 2 and not (tmp_path / "table.md").exists()
    status, out, _ = cli(*table2)
    assert status == 0 and out == (tmp_path / "table.md").read_text()
    assert "NOT A REPRODUCTION: size smoke" in out.splitlines()[0] and "ReconVAT (quoted)" in out
    assert "NOT A REPRODUCTION" in (tmp_path / "table.tex").read_text()

    first = next(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    record = json.loads((tmp_path / "diffroll-table2/record.json").read_text())["rows"]["Discriminative"][0]
    assert float(first["difference"]) == pytest.approx(
        100 * record["scores"]["mean"]["note_f1"] - 50.6, abs=1e-3
    )

    assert cli("reproduce", "diffroll-table1", "--workdir", tmp_path, *QUICK).status == 0
    assert len(list(tmp_path.glob("runs/*"))) == 5 + 3
    monkeypatch.delattr(running, "train")
    monkeypatch.delattr(running, "evaluate")
    assert cli(*table2).out == out


@pytest.mark.every_version
def test_intervals_and_tests():
    scores = np.random.default_rng(0).normal(5, 2, (1, 400))
    assert interval(scores) == pytest.approx(
        scores.mean() + np.array([-1, 1]) * 1.96 * scores.std() / 20, abs=0.01
    )
    assert interval(np.array([[1.0], [3.0]])) == pytest.approx((2 - 12.706, 2 + 12.706), abs=1e-3)
    assert p_value(np.arange(1.0, 8)[None], "wilcoxon") == 2 / 2**7
    assert p_value(np.array([[1.0, 2, 4]]), "t") == scipy.stats.ttest_rel([2, 3, 5], [1, 1, 1]).pvalue
    assert p_value(np.zeros((1, 5)), "t") is None


def test_names_stay_text():
    name = "=a|b_c\n<i>&$%\\x [y](z)"
    summary = Summary(name, [Cell(name, "note_f1", False, difference=-1.0)], [[["h"], [name]]], [])
    assert r"| =a\|b\_c \<i\>\&\$%\\x [y]\(z) |" in markdown(summary)
    assert r"=a\textbar{}b\_c \textless{}i\textgreater{}\&\$\%\textbackslash{}x {[}y{]}(z) \\" in latex(
        summary
    )
    row = list(csv.reader(comma_separated(summary).splitlines(keepends=True)))[1]
    assert (row[0], row[-2]) == ("'" + name, "-1.0")


def test_one_training_serves_both_of_thickstuns_tables_and_only_the_baseline_is_not_augmented():
    assert {job.name for job in jobs("invariant-table3")} < {job.name for job in jobs("invariant-table1")}
    configs = {
        label: job.config() for label, (job,) in row_jobs(TABLES["invariant-table1"], Setting("w")).items()
    }
    assert [label for label, config in configs.items() if not config.augment.pitch_shift] == ["Invariant"]
    assert {config.data.train for config in configs.values()} == {"musicnet/44k"}
    assert TABLES["invariant-table1"].scored_on == {"musicnet/44k": "musicnet/44k@test3"}


def test_a_new_key_renames_no_run(tmp_path):
    later = dataclasses.make_dataclass("Later", [("wobble", float, 0.0)], bases=(Augmentation,), frozen=True)
    before = [job.name for job in jobs("diffroll-table2")]
    with mock.patch.object(sys.modules["amt_jax.configs.defaults"], "Augmentation", later):
        assert "wobble" in jobs("diffroll-table2")[0].config().augment
        assert [job.name for job in jobs("diffroll-table2")] == before


def test_reconvat_takes_one_labelled_crop_unless_the_batch_is_overridden():
    for overrides, sizes in (({}, (1, 8)), ({"batch_size": "16"}, (16, 16))):
        config = resolve("reconvat", overrides)
        assert (
            config.batch_size,
            unlabelled_size(config),
        ) == sizes and not config.reconstruction.score_second_pass
