"""A model scored on a dataset, under the default conventions or a paper's own."""

import contextlib
import copy
import dataclasses
import fnmatch
from collections.abc import Callable, Generator, Sequence

import numpy as np

from amt_jax.audio.sources import Signal
from amt_jax.data.datasets import Split, StoredRecording
from amt_jax.errors import InputError, UsageError
from amt_jax.evaluation.protocols import Scored, Span, protocol_named, window_scores
from amt_jax.evaluation.report import Report
from amt_jax.host import processes, progress
from amt_jax.inference.activations import Activations
from amt_jax.inference.transcriber import Transcriber
from amt_jax.notes.editing import cut_at


def scorable(dataset: Split) -> list[StoredRecording]:
    return [recording for recording in dataset.recordings if recording.has_audio and recording.has_notes]


def select(dataset: Split, patterns: Sequence[str] = ()) -> Split:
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
    dataset: Split,
    protocol: str = "default",
    seconds: float | None = None,
    check: Callable[[], None] = lambda: None,
    watch: Callable[[StoredRecording, Activations, Scored], None] | None = None,
) -> Report:
    """Scores the first `seconds` of each recording, or all of it. Processes share the recordings out.

    `check` is called after every block of audio, and may raise to stop them all. `watch` is shown each
    recording's activations and scores, which are not kept.
    """
    rules, grid = protocol_named(protocol), transcriber.pipeline.grid
    if rules.timing and not transcriber.pipeline.gives_rolls:
        raise UsageError(
            f"the protocol {protocol} scores piano rolls, which this model lacks; use default or mt3"
        )
    windows = []

    def span(recording: StoredRecording) -> Span:
        is_cut = seconds and seconds < recording.seconds
        return (0.0, seconds) if is_cut else rules.span(recording.name, recording.seconds, grid)

    def score_share() -> list[tuple[str, dict[str, float], bool]]:
        transcriber.compile_together()
        # Pooling and watching need every output in one place, so then each process scores them all.
        recordings = dataset.recordings if rules.pooled or watch else processes.share(dataset.recordings)
        rows = []
        each = analyse_each(transcriber, dataset, [(x, span(x)) for x in recordings], check)
        with progress.task("evaluating", len(recordings), "recording") as advance, contextlib.closing(each):
            # A recording keeps the labels that it has read, so a copy is asked.
            for recording, heard in zip(map(copy.copy, recordings), each, strict=True):
                reference = recording.notes()
                if seconds and seconds < recording.seconds:
                    reference = cut_at(reference, seconds)
                scored = rules.score(reference, heard)
                if scored.windows:
                    windows.append(scored.windows)
                if watch:
                    watch(recording, heard, scored)
                rows.append((recording.name, scored.scores, recording.has_velocities))
                advance(1)
        return rows

    rows = sorted((row for share in processes.gather(score_share) for row in share), key=lambda row: row[0])
    pooled = {}
    if windows:
        truth, output = map(np.concatenate, zip(*windows, strict=True))
        scores = window_scores(truth, output, transcriber.decoding)
        pooled = {key: value for key, value in scores.items() if key.startswith(rules.pooled)}
    flat = tuple(dict.fromkeys(name for name, _, has_velocities in rows if not has_velocities))
    return Report(
        {name: scores for name, scores, _ in rows}, rules.describe(dataset.lengths, grid), pooled, flat
    )


def analyse_each(
    transcriber: Transcriber,
    dataset: Split,
    excerpts: Sequence[tuple[StoredRecording, Span]],
    check: Callable[[], None] = lambda: None,
) -> Generator[Activations, None, None]:
    """Only each span is read. The network goes on with the next while the caller works on one."""
    rate = dataset.sample_rate

    def audio(recording: StoredRecording, start: float, end: float | None) -> Signal:
        length = None if end is None or end >= recording.seconds else round((end - start) * rate)
        return recording.audio(round(start * rate), length)

    heard = transcriber.each((audio(recording, *span) for recording, span in excerpts), rate)
    for pending, (_, (start, _)) in zip(heard, excerpts, strict=True):
        yield dataclasses.replace(pending.activations(lambda *_: check()), start=start)


def analyse(
    transcriber: Transcriber,
    dataset: Split,
    recording: StoredRecording,
    start: float = 0.0,
    end: float | None = None,
    check: Callable[[], None] = lambda: None,
) -> Activations:
    (heard,) = analyse_each(transcriber, dataset, [(recording, (start, end))], check)
    return heard
