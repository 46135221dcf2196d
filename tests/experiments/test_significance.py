import re

import numpy as np
import pytest
import scipy.stats

from amt_jax.data.datasets import Split
from amt_jax.evaluation.report import Report
from amt_jax.experiments.jobs import Setting
from amt_jax.experiments.results import Findings, Result, choose
from amt_jax.experiments.statistics import gain_test, p_value
from amt_jax.experiments.summary import summarise
from amt_jax.experiments.table import Row, Table

# All seven recordings lose on average, but only because one seed of three was bad.
ONE_BAD_SEED = np.array([[-5.6], [-0.4], [0.3]]) + np.linspace(-0.5, 0.5, 7)


def results_of(row, points, metric="note_f1"):
    split = Split("made up", 16_000, "", "sounding", [None] * len(points[0]))
    reports = (Report({str(i): {metric: x / 100} for i, x in enumerate(seed)}, "") for seed in points)
    return [Result(row, None, split, {}, report) for report in reports]


def summary_of(gains, **options):
    old, new = Row("Old", model="m"), Row("New", model="m", against="Old")
    table = Table("t", [old, new], columns={"F1": "note_f1"}, **options)
    results = {"Old": results_of(old, 50 + 0 * gains), "New": results_of(new, 50 + gains)}
    return summarise(table, Setting("w", seeds=len(gains)), Findings(results))


def test_one_bad_seed_is_no_significant_loss():
    *_, gain, p = summary_of(ONE_BAD_SEED).parts[1][1]
    low, high = map(float, re.search(r"\[(.*), (.*)\]", gain).groups())
    assert low < 0 < high and float(p) > 0.05


def test_a_papers_table_keeps_its_own_test_too():
    heading, line = summary_of(ONE_BAD_SEED, source="A paper").parts[1]
    assert "Wilcoxon" in heading[-1] and "seeds" in heading[-2] and line[-1] == "0.016" != line[-2]


@pytest.mark.parametrize("count", [5, 6])
def test_too_few_recordings_are_named(count):
    best = np.arange(1.0, count + 1)[None]
    said = any("Too few recordings" in note for note in summary_of(best).notes)
    assert said == (p_value(best, "wilcoxon") > 0.05) == (count == 5)


@pytest.mark.parametrize("shape", [(1, 9), (4, 1)])
def test_with_one_source_of_variance_it_is_the_t_test(shape):
    gains = np.random.default_rng(0).normal(1, 1, shape)
    theirs = scipy.stats.ttest_1samp(gains.ravel(), 0)
    assert gain_test(gains) == pytest.approx((*theirs.confidence_interval(), theirs.pvalue))
    assert gain_test(np.ones(shape)) is None and gain_test(gains - gains.mean()).p == pytest.approx(1)


@pytest.mark.parametrize(("by_seed", "by_recording"), [(3, 0), (0, 3), (1, 2)])
def test_chance_passes_for_a_gain_once_in_twenty_at_most_and_p_agrees_with_the_interval(
    by_seed, by_recording
):
    normal = np.random.default_rng(0).normal
    draws = [
        normal(0, by_seed, (3, 1)) + normal(0, by_recording, 7) + normal(0, 1, (3, 7)) for _ in range(200)
    ]
    tested = list(map(gain_test, draws))
    assert all((x.p < 0.05) == (x.low > 0 or x.high < 0) for x in tested)
    assert sum(x.p < 0.05 for x in tested) <= scipy.stats.binom.isf(0.01, len(draws), 0.05)
    assert np.mean([gain_test(x + 15).p < 0.05 for x in draws[:20]]) > 0.9


@pytest.mark.parametrize(("metric", "best"), [("note_f1", "Steady"), ("frame_error_total", "Lucky")])
def test_a_sweep_is_chosen_by_the_mean_of_its_seeds(metric, best):
    points = {"Lucky": [[90], [10]], "Steady": [[60], [60]]}
    rows = [Row(label, model="m", sweep="s") for label in points]
    candidates = {row.label: results_of(row, points[row.label], metric) for row in rows}
    assert choose(Table("t", rows, columns={"": metric}), candidates) == {"s": best}
