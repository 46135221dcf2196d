"""A model scored on a dataset, under the default conventions or a paper's own."""

import dataclasses
import fnmatch
from collections.abc import Callable, Sequence

import numpy as np

from amt_jax import progress, runtime
from amt_jax.data.datasets import Dataset, Recording
from amt_jax.errors import InputError, unknown
from amt_jax.evaluation.metrics import average_precision, roll_scores, score
from amt_jax.evaluation.report import Report, describe_protocol
from amt_jax.inference.transcriber import Transcriber, joined
from amt_jax.notes.decoding import Decoding, decode
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import HostRolls, to_rolls

PROTOCOLS = ("default", "label_roll", "windows")
_WINDOWS = 7_500

Scores = dict[str, float]


def scorable(dataset: Dataset) -> list[Recording]:
    return [recording for recording in dataset.recordings if recording.has_audio and recording.has_notes]


def select(dataset: Dataset, patterns: Sequence[str] = ()) -> Dataset:
    """Keeps the recordings with audio and labels whose names match any of the globs."""
    recordings = scorable(dataset)
    if not recordings:
        raise InputError(
            f"{dataset.name}: no recording of this split has audio and labels; try another split"
        )
    for pattern in patterns:
        if not any(fnmatch.fnmatchcase(recording.name, pattern) for recording in recordings):
            raise InputError(
                f"{dataset.name}: no name matches {pattern!r}; names look like {recordings[0].name}"
            )
    kept = [r for r in recordings if not patterns or any(fnmatch.fnmatchcase(r.name, p) for p in patterns)]
    return dataclasses.replace(dataset, recordings=kept)


def evaluate(
    transcriber: Transcriber,
    dataset: Dataset,
    protocol: str = "default",
    seconds: float | None = None,
    check: Callable[[], None] = lambda: None,
) -> Report:
    """Scores the first `seconds` of each recording, or all of it. Processes share the recordings out.

    `check` is called after every block of audio, and may raise to stop them all.
    """
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if protocol == "windows":
        return _pooled_windows(transcriber, dataset)

    def score_share() -> dict[str, Scores]:
        transcriber.compile_together()
        recordings, scores = runtime.share(dataset.recordings), {}
        with progress.task("evaluating", len(recordings), "recording") as advance:
            for recording in recordings:
                reference, rolls = transcribed(transcriber, dataset, recording, seconds, check)
                scores[recording.name] = (
                    score(reference, transcriber.decode([rolls]))
                    if protocol == "default"
                    else _on_label_roll(transcriber, reference, rolls)
                )
                advance(1)
        return scores

    recordings = {name: scores for share in runtime.gather(score_share) for name, scores in share.items()}
    return Report(dict(sorted(recordings.items())), _describe(transcriber, dataset, protocol))


def transcribed(
    transcriber: Transcriber,
    dataset: Dataset,
    recording: Recording,
    seconds: float | None = None,
    check: Callable[[], None] = lambda: None,
) -> tuple[Notes, HostRolls]:
    """The true notes and the model's rolls, up to `seconds`."""
    notes, length = recording.notes(), None
    if seconds and seconds < recording.seconds:
        notes, length = notes[notes.onset < seconds], round(seconds * dataset.sample_rate)
        notes = dataclasses.replace(notes, offset=np.minimum(notes.offset, seconds))
    blocks = []
    for block in transcriber.activations(recording.audio(0, length), dataset.sample_rate):
        blocks.append(block)
        check()
    return notes, joined(blocks, transcriber.system.grid.pitches)


def _describe(transcriber: Transcriber, dataset: Dataset, protocol: str) -> str:
    if protocol == "default":
        return describe_protocol(dataset.pedal)
    seconds, rounded = transcriber.system.grid.seconds, protocol == "label_roll"
    line = describe_protocol(dataset.pedal, frame_seconds=seconds, rounded_reference=rounded)
    return line if rounded else f"{line}, {_WINDOWS:,} a recording from one second in, pooled"


def _on_label_roll(transcriber: Transcriber, reference: Notes, rolls: HostRolls) -> Scores:
    grid, frames = dataclasses.replace(transcriber.system.grid, timing="rounded"), len(rolls["frame"])
    labels, estimate = to_rolls(reference, grid, frames), transcriber.decode([rolls])
    truth = labels["frame"] > 0.5
    return {
        **score(decode([labels], grid, Decoding("onsets")), estimate),
        **roll_scores(truth, to_rolls(estimate, grid, frames)["frame"] > 0.5),
        "average_precision": average_precision(truth, rolls["frame"]),
    }


def _pooled_windows(transcriber: Transcriber, dataset: Dataset) -> Report:
    """Pooling needs every output in one place, and there are few, so each process scores them all."""
    grid = dataclasses.replace(transcriber.system.grid, timing="instant")
    first = round(1 / grid.seconds)
    labels, outputs = [], []
    for recording in dataset.recordings:
        reference, rolls = transcribed(transcriber, dataset, recording, (first + _WINDOWS) * grid.seconds + 1)
        labels.append(to_rolls(reference, grid, len(rolls["frame"]))["frame"][first : first + _WINDOWS] > 0.5)
        outputs.append(rolls["frame"][first : first + _WINDOWS])

    def scores(truth: np.ndarray, output: np.ndarray) -> Scores:
        active = output > transcriber.decoding.frame_threshold
        return {**roll_scores(truth, active), "average_precision": average_precision(truth, output)}

    each = {r.name: scores(*pair) for r, *pair in zip(dataset.recordings, labels, outputs, strict=True)}
    return Report(
        each,
        _describe(transcriber, dataset, "windows"),
        scores(np.concatenate(labels), np.concatenate(outputs)),
    )
