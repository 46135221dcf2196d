"""One recording's notes as SVG, with a single path for each kind, which keeps a long piece small."""

import math

import numpy as np
from jaxtyping import Float

from amt_jax.evaluation.error_report.kinds import KINDS, RIGHT, Verdicts
from amt_jax.notes.notes import Notes
from amt_jax.notes.pitches import pitch_name

_SECOND, _KEY, _RULER = 80, 7, 16  # pixels
_BLACK_KEYS = (1, 3, 6, 8, 10)
_STRETCHES, _STRIP_HEIGHT = 50, 20
_WORST_SECONDS = 10


def piano_roll(verdicts: Verdicts, start: float, end: float) -> str:
    """A keyboard that stays, beside a roll from `start` to `end` seconds that scrolls."""
    pitches = np.concatenate([verdicts.reference.pitch, verdicts.estimate.pitch])
    keys = range(pitches.min(initial=60) - 1, pitches.max(initial=72) + 2)
    width, height = round((end - start) * _SECOND) + 1, _RULER + len(keys) * _KEY

    def row(pitch: int) -> int:
        return _RULER + (keys[-1] - pitch) * _KEY + _KEY // 2 + 1

    def path(notes: Notes, classes: str, title: str) -> str:
        # A gap of one pixel separates repeated notes, and the shortest notes stay visible.
        lefts, lengths = (
            (notes.onset - start) * _SECOND,
            np.maximum((notes.offset - notes.onset) * _SECOND - 1, 2),
        )
        bars = "".join(
            f"M{left:.1f} {row(pitch)}h{length:.0f}"
            for left, pitch, length in zip(lefts, notes.pitch, lengths, strict=True)
        )
        return f'<path class="{classes}" d="{bars}"><title>{title}</title></path>' if bars else ""

    black = "".join(f"M0 {row(key)}H{width}" for key in keys if key % 12 in _BLACK_KEYS)
    parts = [f'<path class="black" d="{black}"/>']
    for second in range(2 * math.ceil(start / 2), int(end) + 1, 2):
        x, clock = round((second - start) * _SECOND), f"{second // 60}:{second % 60:02}"
        parts.append(f'<path class="tick" d="M{x} 4V{height}"/><text x="{x + 3}" y="12">{clock}</text>')
    for notes, kinds, right, wrong in (
        (verdicts.reference, verdicts.missed, "true", "missed"),
        (verdicts.estimate, verdicts.false, "heard", "false"),
    ):
        parts.append(path(notes[kinds == RIGHT], right, f"Found: the note as {right}"))
        for number, kind in enumerate(KINDS):
            parts.append(path(notes[kinds == kind], f"{wrong} kind{number}", f"{wrong.title()}: {kind}"))
    names = "".join(
        f'<text x="2" y="{row(key) + 4}">{pitch_name(key)}</text>' for key in keys if key % 12 == 0
    )
    worst = round((_worst_moment(_errors(verdicts), start) - start) * _SECOND)
    return (
        f'<div class="roll"><svg width="28" height="{height}">{names}</svg>'
        f'<div data-worst="{worst}" tabindex="0"><svg width="{width}" height="{height}" role="img" '
        f'aria-label="Piano roll">{"".join(parts)}</svg></div></div>'
    )


def strip(verdicts: Verdicts, start: float, end: float) -> str:
    """The share of notes that are wrong, from the recording's beginning to its end."""
    onsets = np.concatenate([verdicts.reference.onset, verdicts.estimate.onset])
    wrong, notes = (np.histogram(x, _STRETCHES, (start, end))[0] for x in (_errors(verdicts), onsets))
    heights = _STRIP_HEIGHT * wrong / np.maximum(notes, 1)
    bars = "".join(f"M{3 * i + 1.5} {_STRIP_HEIGHT}v-{h:.1f}" for i, h in enumerate(heights) if h)
    return f'<svg class="strip" width="{3 * _STRETCHES}" height="{_STRIP_HEIGHT}"><path d="{bars}"/></svg>'


def _errors(verdicts: Verdicts) -> Float[np.ndarray, " error"]:
    """The onsets of all missed and false notes."""
    sides = (
        verdicts.reference.onset[verdicts.missed != RIGHT],
        verdicts.estimate.onset[verdicts.false != RIGHT],
    )
    return np.sort(np.concatenate(sides))


def _worst_moment(errors: Float[np.ndarray, " error"], start: float) -> float:
    """The middle of the stretch that has the most errors."""
    within = np.searchsorted(errors, errors + _WORST_SECONDS) - np.arange(len(errors))
    return float(errors[within.argmax()]) + _WORST_SECONDS / 2 if len(errors) else start
