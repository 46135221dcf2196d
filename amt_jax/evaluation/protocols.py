"""Ways to score one recording: the default conventions, and the papers' own."""

import dataclasses
import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.evaluation.metrics import FRAME_SECONDS, average_precision, roll_scores, score
from amt_jax.evaluation.report import EXACT_TIMES
from amt_jax.inference.activations import Activations
from amt_jax.notes.decoding import Decoding, decode, velocities
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import Grid, HostRolls, Labels, to_rolls

Span = tuple[float, float | None]  # the seconds of a recording that are transcribed

_WINDOWS, _SPREAD_WINDOWS = 7_500, 1_000
_CROP_SECONDS = 20.48


class Scored(NamedTuple):
    scores: dict[str, float]
    # What the recording adds to the scores that are taken over all recordings at once.
    windows: tuple[Bool[np.ndarray, "window pitch"], Float[np.ndarray, "window pitch"]] | None = None


@dataclasses.dataclass(frozen=True)
class Protocol:
    score: Callable[[Notes, Activations], Scored]
    times: str  # for a report, where the reference's times come from
    remark: str = ""
    span: Callable[[str, float, Grid], Span] = lambda name, seconds, grid: (0.0, None)
    frame_seconds: float | None = None  # the grid of the frame scores, if it is not the model's
    pooled: tuple[str, ...] = ()  # the beginnings of the keys that are taken over all recordings at once


def through_onsets(rolls: HostRolls, grid: Grid, decoding: Decoding) -> Notes:
    """Notes as Kim and Bello's code, and so Cheuk's, reads them from rolls.

    A note begins where the onset roll rises, and runs on through any later onset until both rolls are off.
    Its velocity is the mean over all the onset frames in it. Without an onset roll, the frames serve as one.
    """
    sounding = rolls["frame"] > decoding.frame_threshold
    struck = rolls["onset"] > decoding.onset_threshold if "onset" in rolls else sounding
    rises = np.diff(struck, axis=0, prepend=False) & struck
    velocity = rolls.get("velocity", np.full(struck.shape, 0.5))
    rows = []
    for key in np.flatnonzero(rises.any(axis=0)):
        silent = np.append(np.flatnonzero(~(sounding[:, key] | struck[:, key])), len(struck))
        for start in np.flatnonzero(rises[:, key]):
            stop = silent[np.searchsorted(silent, start)]
            strength = velocity[start:stop, key][struck[start:stop, key]].mean()
            rows.append((start * grid.seconds, stop * grid.seconds, grid.lowest + key, strength))
    onset, offset, pitch, strengths = np.reshape(rows, (-1, 4)).T
    return Notes(onset, offset, pitch, velocities(strengths))


def _exact(reference: Notes, heard: Activations) -> Scored:
    return Scored(score(reference, heard.notes()))


def _on_roll(
    reference: Notes, heard: Activations, read: Callable[[HostRolls, Grid], Notes], estimate: Notes
) -> Scored:
    """The reference is `read` back from its own rolls, and frames are scored on their grid."""
    grid, frames = dataclasses.replace(heard.grid, timing="rounded"), len(heard.rolls["frame"])
    labels = to_rolls(reference, grid, frames, heard.start)
    truth = labels["frame"] > 0.5
    return Scored(
        {
            **score(read(labels, grid), estimate),
            **roll_scores(truth, Labels(estimate, grid, frames).frame > 0.5),
            "average_precision": average_precision(truth, heard.rolls["frame"]),
        }
    )


def _label_roll(reference: Notes, heard: Activations) -> Scored:
    return _on_roll(
        reference, heard, lambda rolls, grid: decode([rolls], grid, Decoding("onsets")), heard.notes()
    )


def _through_onsets(reference: Notes, heard: Activations) -> Scored:
    estimate = through_onsets(heard.rolls, heard.grid, heard.decoding)
    return _on_roll(reference, heard, lambda rolls, grid: through_onsets(rolls, grid, Decoding()), estimate)


def _frame_runs(reference: Notes, heard: Activations) -> Scored:
    estimate = decode(
        [heard.rolls], heard.grid, Decoding("runs", frame_threshold=heard.decoding.frame_threshold)
    )
    return _on_roll(reference, heard, lambda rolls, grid: decode([rolls], grid, Decoding("runs")), estimate)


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


_ROUNDED = "reference times rounded to frames"
_OPENING = f"{_WINDOWS:,} a recording from one second in, pooled"
PROTOCOLS = {
    "default": Protocol(_exact, EXACT_TIMES, frame_seconds=FRAME_SECONDS),
    "label_roll": Protocol(_label_roll, _ROUNDED),
    "through_onsets": Protocol(_through_onsets, _ROUNDED, "notes run through a second onset of their key"),
    "frame_runs": Protocol(
        _frame_runs,
        _ROUNDED,
        f"notes are runs of frames, in one seeded crop of {_CROP_SECONDS:g} s a recording",
        span=_seeded_crop,
    ),
    "windows": Protocol(
        _windows,
        EXACT_TIMES,
        _OPENING,
        span=lambda name, seconds, grid: (0.0, (round(1 / grid.seconds) + _WINDOWS) * grid.seconds + 1),
        pooled=("frame", "average_precision"),
    ),
    "spread_windows": Protocol(
        functools.partial(_windows, spread=True),
        EXACT_TIMES,
        f"{_SPREAD_WINDOWS:,} spread over each recording; for average precision {_OPENING}",
        pooled=("average_precision",),
    ),
}
