"""Warnings about what is being prepared."""

import logging
import os

from amt_jax.data import store
from amt_jax.data.hearing import misfit_of_labels
from amt_jax.data.recording import Content, Recording
from amt_jax.notes.reading import ASSUMED

_SLACK_SECONDS = 5
_REMARKS_SHOWN = 10
_log = logging.getLogger(__name__)


def load(recording: Recording, rate: int, table_lengths: str | None, trusted: bool) -> tuple[Content, str]:
    """Its content, and how its labels fail to fit its audio, if they do. This runs in a worker."""
    content = recording.load(rate, table_lengths)
    if not (content.pieces and content.labels):
        return content, ""
    if not trusted and (misfit := misfit_of_labels(content, rate)):
        labels = (
            os.fspath(recording.notes) if isinstance(recording.notes, str | os.PathLike) else recording.name
        )
        return content, f"{labels}: {misfit.describe('the audio')}; correct the labels, and prepare it again"
    audio, notes = content.samples / rate, content.last_offset
    # Silence or applause after the last note is common; notes after the audio are not.
    if notes > audio + min(_SLACK_SECONDS, audio / 2) or audio > 1.5 * notes + _SLACK_SECONDS:
        lengths = f"the audio lasts {audio:.1f} s and the notes {notes:.1f} s"
        return content, f"{recording.name}: {lengths}; check that they belong together"
    return content, ""


class Checker:
    """Tells of each misfit, and sums up what many files of a dataset may share."""

    def __init__(self) -> None:
        self._assumed: list[str] = []
        self._remarks = 0

    def add(self, recording: Recording, content: Content, misfit: str) -> None:
        if misfit:
            _log.warning("%s", misfit)
        if content.labels and content.labels.assumed:
            self._assumed.append(recording.name)
        for remark in content.labels.remarks if content.labels else ():
            self._remarks += 1
            if self._remarks <= _REMARKS_SHOWN:
                _log.warning("%s: %s", recording.name, remark)

    def finish(self) -> None:
        if self._remarks > _REMARKS_SHOWN:
            _log.warning("%d more warnings about MIDI files are not shown", self._remarks - _REMARKS_SHOWN)
        if assumed := self._assumed:
            _log.warning(
                "%d tables, such as %s: %s; say which with --table-lengths", len(assumed), assumed[0], ASSUMED
            )


def warn_of_gaps(name: str, index: store.Index) -> None:
    if not any(entry.split == "validation" for entry in index.entries):
        _log.warning("%s has no validation recordings, so training cannot choose its best checkpoint", name)
    fixed = store.fixed_conventions(index.entries)
    if len(fixed) > 1:
        _log.warning(
            "the pedal extends the notes of %s but not those of %s; each table is used as it is",
            *(fixed[True], fixed[False]),
        )
