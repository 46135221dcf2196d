"""The page's charts, each as the text of an SVG picture."""

import io
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

from amt_jax.evaluation.error_report.tally import Histogram, Trait
from amt_jax.evaluation.thresholds import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW_NOTES = 20
_GREY, _MISSED, _FALSE, _INK = "#aab2ba", "#0072b2", "#e6550d", "#1f2933"  # as in style.css


def rates(trait: Trait, counts: Mapping[str, Int[np.ndarray, " bin"]]) -> str:
    """The share of notes that are wrong in each bin, above the number of true notes in it."""
    figure, (above, below) = _figure(3, 1)
    used = np.flatnonzero(counts["true"] + counts["heard"])
    bins = np.arange(used[0], used[-1] + 1)
    highest = 0.0
    for side, wrong, everything, colour, label in (
        (-1, "missed", "true", _MISSED, "Missed, of true notes"),
        (1, "false", "heard", _FALSE, "False, of notes heard"),
    ):
        total = counts[everything][bins]
        percent = 100 * counts[wrong][bins] / np.maximum(total, 1)
        highest = percent.max(initial=highest, where=total >= FEW_NOTES)  # a pale bar sets no scale
        bars = above.bar(bins + 0.2 * side, percent, 0.4, color=colour)
        for bar, count in zip(bars, total, strict=True):
            bar.set_alpha(1 if count >= FEW_NOTES else 0.25)
        above.plot([], [], "s", color=colour, label=label)
    above.set(ylabel="%", ylim=(0, 1.1 * highest or 100))
    above.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    below.bar(bins, counts["true"][bins], 0.8, color=_GREY)
    below.set_xticks(bins, [trait.names[i] for i in bins], fontsize=8 if len(bins) < 17 else 6)
    below.set(xlabel=trait.axis, ylabel="True notes")
    return _svg(figure)


def timing(histogram: Histogram, what: str, tolerance_ms: float = 0) -> str:
    figure, (axes,) = _figure(1)
    reach, width = histogram.reach, histogram.reach // 20
    edges = np.arange(-reach - width / 2, reach + width, width)
    axes.hist(
        np.arange(-reach, reach + 1), edges.tolist(), weights=histogram.counts, color=_GREY, rwidth=0.85
    )
    if tolerance_ms:
        axes.axvspan(-tolerance_ms, tolerance_ms, color="#edf1f4", zorder=0, label="Counts as right")
    if (median := histogram.median) is not None:
        axes.axvline(median, color=_INK, linewidth=1, label=f"Median: {median:+} ms")
        axes.legend(frameon=False, loc="upper left")
    axes.set(xlabel=f"{what} heard minus true, in ms", ylabel="Notes", ylim=(0, None))
    return _svg(figure)


def precision_recall(curve: Curve) -> str:
    figure, (axes,) = _figure(1)
    means = {measure: 100 * np.array(row) for measure, row in curve.means.items()}
    drawn = means["f1"] > 0  # with nothing heard, precision has no meaning
    axes.plot(means["recall"][drawn], means["precision"][drawn], ".-", color=_GREY)
    for value, name, marker in ((curve.own, "Used", "o"), (curve.best, "Best here", "x")):
        recall, precision, f1 = (
            means[key][curve.values.index(value)] for key in ("recall", "precision", "f1")
        )
        style = {"color": _INK, "fillstyle": "none", "markersize": 8}
        axes.plot(recall, precision, marker, label=f"{name}: {value:g}, F1 {f1:.1f}", **style)  # type: ignore[arg-type]
    for row in {*np.flatnonzero(drawn)[:1], *np.flatnonzero(drawn)[-1:]}:
        place = means["recall"][row], means["precision"][row]
        axes.annotate(f"{curve.values[row]:g}", place, (4, 4), textcoords="offset points", fontsize=8)
    axes.margins(0.1)
    axes.set(xlabel="Recall, %", ylabel="Precision, %")
    axes.legend(frameon=False)
    return _svg(figure)


def _figure(*heights: int) -> tuple["Figure", list["Axes"]]:
    """Axes above one another."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    column = list(figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
    for axes in column:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, column


def _svg(figure: "Figure") -> str:
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "amt-jax"}):
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text := io.StringIO(), format="svg", metadata=metadata)
    # Inside a page, a picture's style sheet and the names of its groups would be the whole page's.
    svg = re.sub(r"<style.*?</style>|(?<=<g) id=\"[^\"]*\"", "", text.getvalue(), flags=re.S)
    return svg[svg.index("<svg") :]
