"""Another tool's notes, scored by the rules that a paper has for a model's activations."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import Grid, to_rolls
from amt_jax.errors import InputError, UsageError, naming
from amt_jax.evaluation.protocols import PROTOCOLS, Protocol, protocol_named
from amt_jax.evaluation.report import Report
from amt_jax.host import buckets, progress
from amt_jax.host.files import PathLike, walk
from amt_jax.inference.activations import Activations
from amt_jax.notefiles.formats import NOTE_SUFFIXES, worst_first
from amt_jax.notefiles.reading import read_file, with_lengths
from amt_jax.notes.notes import Notes

if TYPE_CHECKING:
    from amt_jax.data.datasets import Split

FILE_GRID = Grid(512 / 16_000, lowest=0, pitches=128)  # the papers' frames, and every pitch that a file has
_MOST_HOURS = 4  # of rolls, which take about 0.7 GB an hour


def protocol_for_notes(name: str) -> Protocol:
    if not (rules := protocol_named(name)).scores_notes:
        others = ", ".join(other for other, each in PROTOCOLS.items() if each.scores_notes)
        raise UsageError(
            f"the protocol {name} ranks a model's activations, which note files lack; choose from {others}"
        )
    return rules


def score_notes(
    rules: Protocol, reference: Notes, estimate: Notes, start: float = 0.0, end: float | None = None
) -> tuple[dict[str, float], tuple[Notes, Notes]]:
    """The scores, and both sides' notes as they were matched.

    If the protocol reads the reference back from rolls, it reads the estimate so too. The rolls last from
    `start` to `end` seconds, by default until the last note has ended.
    """
    if rules.compare:
        return rules.compare(reference, estimate), (reference, estimate)
    assert rules.timing
    seconds = (max(reference.end, estimate.end) if end is None else end) - start
    if seconds > _MOST_HOURS * 3600:
        raise InputError(
            f"the notes last {seconds / 3600:.1f} hours, and this protocol takes {_MOST_HOURS}; "
            "check that the times are in seconds, or split the music into parts"
        )
    grid = dataclasses.replace(FILE_GRID, timing=rules.timing)
    rolls = to_rolls(estimate, grid, math.ceil(round(seconds / grid.seconds, 6)) + (end is None), start)
    scores, _, compared = rules.score(reference, Activations(rolls, grid, Decoding("onsets"), start))
    assert compared is not None
    del scores["average_precision"]  # notes have no order of confidence
    return scores, compared


def evaluate_files(folder: PathLike, dataset: "Split", protocol: str = "default") -> Report:
    """Scores a folder of transcriptions as `evaluate` scores a model, on the same part of each recording.

    Args:
        folder: It has a note file for each labelled recording, under that one's name. Others are passed over.
        dataset: An opened split. MIDI files are read by its pedal convention, and tables as they are.
        protocol: The name of one that needs no activations.
    """
    rules = protocol_for_notes(protocol)
    recordings = [recording for recording in dataset.recordings if recording.has_notes]
    if not recordings:
        raise InputError(f"{dataset.name}: no recording of this split has labels; try another split")
    files, scores = find_files(folder, [recording.name for recording in recordings]), {}
    with progress.task("scoring", len(recordings), "recording") as advance:
        for recording in recordings:
            heard = read_file(path := files[recording.name])
            estimate = with_lengths(heard, dataset.lengths if len(heard.versions) > 1 else None, path)
            start, end = rules.span(recording.name, recording.seconds, FILE_GRID)
            with naming(path):
                scores[recording.name], _ = score_notes(
                    rules, recording.notes(), estimate, start, min(end or math.inf, recording.seconds)
                )
            advance(1)
    flat = tuple(recording.name for recording in recordings if not recording.has_velocities)
    return Report(scores, rules.describe(dataset.lengths, FILE_GRID), {}, flat)


def find_files(folder: PathLike, names: Sequence[str]) -> dict[str, Path]:
    """Each recording's note file, by its full relative path, or else by a file name that is unique."""
    if not (root := buckets.local(folder)).is_dir():
        raise InputError(f"{folder}: no such folder; give one that holds a note file for each recording")
    # Of several formats, the one that keeps the most wins.
    paths = {
        path.relative_to(root).with_suffix("").as_posix(): path
        for path in worst_first(walk(root, NOTE_SUFFIXES))
    }
    stems, found = [PurePosixPath(name).name for name in names], {}
    for name, stem in zip(names, stems, strict=True):
        alike = [paths[name]] if name in paths else [path for path in paths.values() if path.stem == stem]
        if len(alike) > 1 or (alike and name not in paths and stems.count(stem) > 1):
            raise InputError(f"{folder}: it is not clear which file is that of {name}; put it at {name}.mid")
        if alike:
            found[name] = alike[0]
    if missing := [name for name in names if name not in found]:
        more = f", nor have {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(
            f"{folder}: the recording {missing[0]} has no note file there{more}; add {missing[0]}.mid"
        )
    return found
