"""Scores pairs of note files. A missing estimate scores 0, so leaving one out never raises the mean."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

from amt_jax.errors import InputError, naming
from amt_jax.evaluation.note_files import FILE_GRID, score_notes
from amt_jax.evaluation.protocols import Protocol
from amt_jax.evaluation.reading_pairs import read_pair
from amt_jax.evaluation.report import Report
from amt_jax.notefiles.reading import read_file
from amt_jax.notes.notes import Lengths, Notes

_log = logging.getLogger(__name__)


def score_pairs(
    pairs: Mapping[str, tuple[Path, Path | None]],
    rules: Protocol,
    lengths: Lengths | None,
    table_lengths: str | None,
    fail: Callable[[Exception], None],
    watch: Callable[[str, Notes, Notes], None],
) -> Report:
    """An estimate that is missing, unreadable or empty scores 0. A pair that cannot be compared is left out.

    `fail` is told of each bad file, and `watch` is shown each pair's notes as they were matched.
    """
    scores, possible, kinds = {}, {}, set()
    flat, absent, left_out = [], [], []
    for name, (true, estimated) in pairs.items():
        try:
            usable = estimated if estimated and _is_readable(estimated, table_lengths, fail) else None
            reference, estimate, kind, has_velocities = read_pair(
                true, usable or true, lengths, table_lengths
            )
            with naming(name):
                scores[name], compared = score_notes(rules, reference, estimate if usable else Notes.empty())
                if not (usable and len(estimate)):
                    possible[name] = score_notes(rules, reference, reference)[0].keys()
        except (InputError, OSError) as error:
            if estimated:
                fail(error)
            else:  # such as a dataset's README.txt
                _log.warning("%s has no estimate, cannot be scored, and is left out (%s)", true, error)
            left_out.append(name)
            continue
        if not usable:
            absent.append(name)
            _log.warning("%s has no %sestimate, and scores 0", true, "readable " if estimated else "")
        kinds.add(kind)
        flat += [] if has_velocities else [name]
        watch(name, *compared)
    # A mean is over the recordings that have the score, so these get 0 for the pedal and the like too.
    taken = {key for each in scores.values() for key in each}
    for name, keys in possible.items():
        scores[name] |= {key: 0.0 for key in keys if key in taken and key not in scores[name]}
    line = rules.describe(kinds.pop() if len(kinds) == 1 else None, FILE_GRID, whole=True)
    return Report(scores, line, {}, tuple(flat), without_estimate=tuple(absent), left_out=tuple(left_out))


def _is_readable(path: Path, table_lengths: str | None, fail: Callable[[Exception], None]) -> bool:
    try:
        read_file(path, table_lengths)
    except (InputError, OSError) as error:
        fail(error)
        return False
    return True
