"""Ways to score one recording: the default conventions, and the papers' own."""

import dataclasses
import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.codecs.decoding import decode
from amt_jax.codecs.events import Decoding, velocities
from amt_jax.codecs.marks import RULES
from amt_jax.codecs.rolls import Grid, HostRolls, Labels, Timing, to_rolls
from amt_jax.errors import unknown
from amt_jax.evaluation.matching import Pairs, close_after_fitting
from amt_jax.evaluation.metrics import (
    FRAME_SECONDS,
    average_precision,
    note_scores,
    part_scores,
    roll_scores,
    score,
)
from amt_jax.inference.activations import Activations
from amt_jax.notes.notes import Lengths, Notes

Span = tuple[float, float | None]  # the seconds of a recording that are transcribed
Compare = Callable[[Notes, Notes], dict[str, float]]

_WINDOWS, _SPREAD_WINDOWS = 7_500, 1_000
_CROP_SECONDS = 20.48
_ENDS = {
    "sounding": "notes extended by the sustain pedal",
    "key_release": "notes end at key release",
    None: "note lengths as labelled",
}


class Scored(NamedTuple):
    scores: dict[str, float]
    # What the recording adds to the scores that are taken over all recordings at once.
    windows: tuple[Bool[np.ndarray, "window pitch"], Float[np.ndarray, "window pitch"]] | None = None
    # The reference and the estimate as they were matched, timed from the rolls' first frame.
    notes: tuple[Notes, Notes] | None = None


@dataclasses.dataclass(frozen=True)
class Protocol:
    """The rules by which a recording is scored.

    Attributes:
        score: Takes a recording's true notes and a model's activations.
        timing: How the reference becomes rolls; None if it does not.
        remark: What a report says of it.
        span: The part of a recording that is scored, from its name and length.
        span_remark: What a report says of that.
        pooled: The beginnings of the keys that are taken over all recordings at once.
        reads_onsets: Whether notes begin by the onset roll, and so by its threshold.
        compare: Scores one set of notes against another, where no rolls are needed.
    """

    score: Callable[[Notes, Activations], Scored]
    timing: Timing | None
    remark: str = ""
    span: Callable[[str, float, Grid], Span] = lambda name, seconds, grid: (0.0, None)
    span_remark: str = ""
    pooled: tuple[str, ...] = ()
    reads_onsets: Callable[[Activations], bool] = lambda heard: False
    compare: Compare | None = None

    @property
    def scores_notes(self) -> bool:
        """False for the protocols that only rank frames by their activations."""
        return not self.pooled

    def describe(self, lengths: Lengths | None, grid: Grid, whole: bool = False) -> str:
        """One line for a report. `lengths` is None if mixed or unknown; `whole` if `span` went unused."""
        is_exact = self.timing in (None, "instant")
        times = "exact note times" if is_exact else "reference times rounded to frames"
        frames = f"frames of {1000 * (grid.seconds if self.timing else FRAME_SECONDS):.4g} ms"
        remarks = [self.remark] if whole else [self.remark, self.span_remark]
        return ", ".join(["mir_eval's tolerances", times, _ENDS[lengths], frames, *filter(None, remarks)])


def protocol_named(name: str) -> Protocol:
    if name not in PROTOCOLS:
        raise unknown("protocol", name, PROTOCOLS)
    return PROTOCOLS[name]


def through_onsets(
    rolls: HostRolls, grid: Grid, decoding: Decoding
) -> tuple[Notes, Float[np.ndarray, " note"]]:
    """Notes as Kim and Bello's code, and so Cheuk's, reads them from rolls, and their unrounded velocities.

    A note begins where the onset roll rises, and runs on through any later onset until both rolls are off.
    Its velocity is the mean over all the onset frames in it. Without an onset roll, the frames serve as one.
    """
    sounding = rolls["frame"] > decoding.frame_threshold
    struck = rolls["onset"] > decoding.onset_threshold if "onset" in rolls else sounding
    rises = np.diff(struck, axis=0, prepend=False) & struck
    velocity = np.maximum(rolls.get("velocity", np.full(struck.shape, 0.5)), 0)
    rows = []
    for key in np.flatnonzero(rises.any(axis=0)):
        silent = np.append(np.flatnonzero(~(sounding[:, key] | struck[:, key])), len(struck))
        for start in np.flatnonzero(rises[:, key]):
            stop = silent[np.searchsorted(silent, start)]
            strength = velocity[start:stop, key][struck[start:stop, key]].mean(dtype=float)
            rows.append((start * grid.seconds, grid.lowest + key, stop * grid.seconds, strength))
    onset, pitch, offset, strengths = np.reshape(sorted(rows), (-1, 4)).T  # in the order that `Notes` keeps
    return Notes(onset, offset, pitch, velocities(strengths)), strengths


def _exact(compare: Compare, remark: str = "") -> Protocol:
    def scored(reference: Notes, heard: Activations) -> Scored:
        return Scored(compare(reference, estimate := heard.notes()), notes=(reference, estimate))

    return Protocol(scored, None, remark, reads_onsets=_decodes_onsets, compare=compare)


def _mt3_score(reference: Notes, estimate: Notes) -> dict[str, float]:
    usual = score(reference, estimate)
    others = {key: x for key, x in usual.items() if not key.startswith(("part", "drum"))}
    return others | part_scores(reference, estimate, mt3=True)


def _labels(reference: Notes, heard: Activations, timing: Timing) -> HostRolls:
    grid = dataclasses.replace(heard.grid, timing=timing)
    return to_rolls(reference, grid, len(heard.rolls["frame"]), heard.start)


def _sounding(notes: Notes, heard: Activations) -> Bool[np.ndarray, "time pitch"]:
    return (
        Labels(notes, dataclasses.replace(heard.grid, timing="rounded"), len(heard.rolls["frame"])).frame
        > 0.5
    )


def _on_roll(
    true: Notes,
    estimate: Notes,
    labels: HostRolls,
    heard: Activations,
    right_velocity: Callable[[Pairs], Pairs] | None = None,
) -> Scored:
    """`true` was read back from `labels`. Frames are those of both sides' notes, on the model's grid."""
    scores = {
        **note_scores(true, estimate, right_velocity),
        **roll_scores(_sounding(true, heard), _sounding(estimate, heard)),
        "average_precision": average_precision(labels["frame"] > 0.5, heard.rolls["frame"]),
    }
    return Scored(scores, notes=(true, estimate))


def _label_roll(reference: Notes, heard: Activations) -> Scored:
    labels = _labels(reference, heard, "rounded")
    return _on_roll(decode([labels], heard.grid, Decoding("onsets")), heard.notes(), labels, heard)


def _through_onsets(reference: Notes, heard: Activations) -> Scored:
    labels = _labels(reference, heard, "authors")
    true, true_strengths = through_onsets(labels, heard.grid, Decoding())
    estimate, strengths = through_onsets(heard.rolls, heard.grid, heard.decoding)
    # Their code gives mir_eval velocities below 1, which it does not rescale. So the tolerance is 12.8.
    right_velocity = functools.partial(close_after_fitting, true_strengths, strengths)
    return _on_roll(true, estimate, labels, heard, right_velocity)


def _frame_runs(reference: Notes, heard: Activations) -> Scored:
    labels = _labels(reference, heard, "authors")
    true, estimate = (
        decode([{"frame": rolls["frame"]}], heard.grid, Decoding("runs", frame_threshold=threshold))
        for rolls, threshold in ((labels, 0.5), (heard.rolls, heard.decoding.frame_threshold))
    )
    return _on_roll(true, estimate, labels, heard)


def _seeded_crop(name: str, seconds: float, grid: Grid) -> Span:
    """It depends on the recording's name alone, so every model and every run is scored on the same crop."""
    spare = max(int((seconds - _CROP_SECONDS) / grid.seconds), 0)
    start = (
        int(np.random.default_rng(zlib.crc32(name.encode(errors="replace"))).integers(spare + 1))
        * grid.seconds
    )
    return start, start + _CROP_SECONDS


def _windows(reference: Notes, heard: Activations, spread: bool = False) -> Scored:
    grid, output = dataclasses.replace(heard.grid, timing="instant"), heard.rolls["frame"]
    truth, first = Labels(reference, grid, len(output)).frame > 0.5, round(1 / grid.seconds)
    opening = chosen = np.arange(first, min(first + _WINDOWS, len(output)))
    if spread and len(opening):
        chosen = np.unique(np.linspace(first, len(output) - 1, _SPREAD_WINDOWS).round().astype(int))
    scores = roll_scores(truth[chosen], output[chosen] > heard.decoding.frame_threshold)
    scores["average_precision"] = average_precision(truth[opening], output[opening])
    return Scored(scores, (truth[opening], output[opening]))


def window_scores(
    truth: Bool[np.ndarray, "window pitch"], output: Float[np.ndarray, "window pitch"], decoding: Decoding
) -> dict[str, float]:
    scores = roll_scores(truth, output > decoding.frame_threshold)
    return {**scores, "average_precision": average_precision(truth, output)}


def _decodes_onsets(heard: Activations) -> bool:
    return "onset" in RULES[heard.decoding.rule].rolls


_OPENING = f"{_WINDOWS:,} a recording from one second in, pooled"
PROTOCOLS = {
    "default": _exact(score),
    "mt3": _exact(_mt3_score, "parts by groups of eight programs, with the drums, each on its own key"),
    "label_roll": Protocol(_label_roll, timing="rounded", reads_onsets=_decodes_onsets),
    "through_onsets": Protocol(
        _through_onsets,
        timing="authors",
        remark="notes run through a second onset of their key, velocities within 12.8",
        reads_onsets=lambda heard: "onset" in heard.rolls,
    ),
    "frame_runs": Protocol(
        _frame_runs,
        timing="authors",
        remark="notes are runs of frames",
        span=_seeded_crop,
        span_remark=f"in one seeded crop of {_CROP_SECONDS:g} s a recording",
    ),
    "windows": Protocol(
        _windows,
        timing="instant",
        remark=_OPENING,
        span=lambda name, seconds, grid: (0.0, (round(1 / grid.seconds) + _WINDOWS) * grid.seconds + 1),
        pooled=("frame", "average_precision"),
    ),
    "spread_windows": Protocol(
        functools.partial(_windows, spread=True),
        timing="instant",
        remark=f"{_SPREAD_WINDOWS:,} spread over each recording; for average precision {_OPENING}",
        pooled=("average_precision",),
    ),
}
