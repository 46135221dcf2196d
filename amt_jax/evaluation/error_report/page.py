"""The page's text. Names pass through `html.escape`; all else in it is a number or our own."""

import collections
import html
import string
import urllib.parse
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources

import numpy as np

from amt_jax.evaluation.error_report import charts, roll
from amt_jax.evaluation.error_report.kinds import KINDS, RIGHT, Kinds, Verdicts
from amt_jax.evaluation.error_report.tally import TRAITS, Tally, onset_errors
from amt_jax.evaluation.matching import ONSET_TOLERANCE
from amt_jax.evaluation.report import Report
from amt_jax.evaluation.thresholds import Curve

_SCORES = {
    "note": "Note F1",
    "note_offset": "With offset",
    "note_offset_velocity": "With offset and velocity",
    "frame": "Frame F1",
    "part": "On its instrument",
    "part_offset": "On its instrument, with offset",
    "drum": "Drums",
}


def around_recordings(title: str, report: Report, tally: Tally, curves: Sequence[Curve]) -> tuple[str, str]:
    """All that comes before the list of recordings, and all after it."""
    files, mean = resources.files(__package__), report.mean
    before, after = (files / "page.html").read_text("utf-8").split("$recordings")
    parts = {
        "title": html.escape(title),
        "style": (files / "style.css").read_text("utf-8") + "".join(map(_highlighting, range(len(KINDS)))),
        "count": f"{len(report.recordings):,}",
        "remarks": "<br>".join(map(html.escape, report.remarks())),
        "scores": "".join(
            f"<div><b>{100 * mean[f'{key}_f1']:.1f}</b>{name}<small>Precision "
            f"{100 * mean[f'{key}_precision']:.1f}, recall {100 * mean[f'{key}_recall']:.1f}</small></div>"
            for key, name in _SCORES.items()
            if f"{key}_f1" in mean
            if report.shows(key)
        ),
        **{name: f"{count:,}" for name, count in tally.totals.items()},
        "kinds": "".join(_kind_row(kind, tally) for kind in KINDS),
        "few": charts.FEW_NOTES,
        "traits": _figures(
            (f"By {name}", charts.rates(TRAITS[name], counts))
            for name, counts in tally.traits.items()
            if counts["true"].any() or counts["heard"].any()
        ),
        "timing": _figures(
            [
                ("Onsets", charts.timing(tally.onsets, "Onset", 1000 * ONSET_TOLERANCE)),
                ("Offsets; the outer bars hold all beyond", charts.timing(tally.offsets, "Offset")),
            ]
        ),
        "curves": _figures(
            (
                f"{curve.scores.title()}s, by the {curve.threshold.replace('_', ' ')}",
                charts.precision_recall(curve),
            )
            for curve in curves
        ),
        "choices": "".join(
            f'<label><input type="radio" name="kind" id="kind{number}">{kind.capitalize()}</label>'
            for number, kind in enumerate(KINDS)
        ),
    }
    return string.Template(before).substitute(parts), after


def recording(
    name: str, file: str, scores: Mapping[str, float], verdicts: Verdicts, start: float, end: float
) -> str:
    """A row of the list, which opens to the roll. `file` holds its notes."""
    delays = onset_errors(verdicts)
    cells = [
        html.escape(name),
        *(f"{100 * scores[f'{key}_f1']:.1f}" for key in ("note", "note_offset", "frame")),
        f"{len(verdicts.reference):,}",
        *(f"{np.sum(kinds != RIGHT):,}" for kinds in (verdicts.missed, verdicts.false)),
        f"{round(1000 * float(np.median(delays))):+} ms" if len(delays) else "",
        roll.strip(verdicts, start, end),
    ]
    link = urllib.parse.quote(file, errors="surrogateescape")
    return (
        f'<details><summary class="row">{"".join(f"<span>{cell}</span>" for cell in cells)}</summary>'
        f"{roll.piano_roll(verdicts, start, end)}"
        f"<p>Missed: {_listed(verdicts.missed)}.<br>False: {_listed(verdicts.false)}.<br>"
        f'<a href="{link}">The notes heard, as MIDI</a></p></details>\n'
    )


def _listed(kinds: Kinds) -> str:
    counts = collections.Counter(kinds[kinds != RIGHT].tolist())
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.most_common()) or "none"


def _kind_row(kind: str, tally: Tally) -> str:
    def cells(side: str, count: int) -> str:
        share = 100 * count / max(tally.totals[side], 1)
        bar = f'<i class="{side}" style="width:{share:.1f}%"></i>'
        return (
            f"<td>{count:,}</td><td>{share:.0f}%</td><td>{bar}</td>"
            if count
            else '<td>0</td><td colspan="2"></td>'
        )

    sides = cells("missed", tally.missed[kind]) + cells("false", tally.false[kind])
    return f"<tr><th>{kind.capitalize()}<small>{KINDS[kind]}</small></th>{sides}</tr>"


def _highlighting(number: int) -> str:
    others = f".roll :is(.missed, .false):not(.kind{number})"
    return f"body:has(#kind{number}:checked) {others} {{ opacity: 0.12; }}\n"


def _figures(figures: Iterable[tuple[str, str]]) -> str:
    return "".join(f"<figure><figcaption>{caption}</figcaption>{svg}</figure>" for caption, svg in figures)
