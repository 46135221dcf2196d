"""Figures drawn from a table's scores and logs."""

import itertools

import numpy as np
from matplotlib.figure import Figure as Canvas

from amt_jax.experiments.results import Results
from amt_jax.experiments.summary import scores_of
from amt_jax.experiments.table import Figure
from amt_jax.training.logbook import read_lines

_F1 = ("frame_f1", "note_f1", "note_offset_f1", "note_offset_velocity_f1")


def gains(canvas: Canvas, figure: Figure, results: Results) -> None:
    """How much each recording gains from the first row to the second."""
    before, after = (results[label] for label in figure.rows)
    axes = canvas.subplots()
    axes.boxplot([(scores_of(after, m) - scores_of(before, m)).mean(axis=0) for m in _F1], tick_labels=_F1)
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.set_ylabel("Gain of each recording, in points")


def learning(canvas: Canvas, figure: Figure, results: Results) -> None:
    for axes, metric in zip(canvas.subplots(1, 2), _F1, strict=False):
        for colour, label in enumerate(figure.rows):
            lines = read_lines(results[label][0].workdir)
            for split, style in (("validation", "o-"), ("training", ".:")):
                points = [(line["step"], line[key]) for line in lines if (key := f"{split}/{metric}") in line]
                axes.plot(
                    *np.reshape(points, (-1, 2)).T, style, color=f"C{colour}", label=f"{label}, {split}"
                )
        axes.set(xlabel="Step", ylabel=metric)
    axes.legend()


def curves(canvas: Canvas, figure: Figure, results: Results) -> None:
    """Note F1 against a setting. The figure's own rows, and its quoted ones, are drawn as level lines."""
    axes = canvas.subplots()
    for name, rows in figure.curves.items():
        axes.plot(
            list(rows), [scores_of(results[row], "note_f1").mean() for row in rows.values()], "o-", label=name
        )
    levels = {label: scores_of(results[label], "note_f1").mean() for label in figure.rows}
    levels |= {f"{label} (quoted)": level for label, level in figure.quoted.items()}
    for (label, level), style in zip(levels.items(), itertools.cycle(["--", ":", "-."])):
        axes.axhline(level, color="grey", linestyle=style, label=label)
    axes.set(xlabel=figure.x_label, ylabel="Note F1")
    canvas.legend(loc="outside right center")
