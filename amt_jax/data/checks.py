"""Checks on what is being prepared."""

import logging
import os

from amt_jax.data.label_fit import is_other_music, misfit_of_labels, plays_after
from amt_jax.data.recording import Content, Recording
from amt_jax.errors import InputError
from amt_jax.notefiles.reading import require_known_lengths
from amt_jax.notes.notes import Lengths

_SLACK_SECONDS = 5
_SHOWN = 10
_log = logging.getLogger(__name__)


def load(recording: Recording, rate: int, table_lengths: str | None, listen: bool) -> tuple[Content, str]:
    """Its content, and how its labels fail to fit its audio, if they do. This runs in a worker."""
    content = recording.load(rate, table_lengths)
    if not content.labels:
        return content, ""
    require_known_lengths(content.labels, _labels_name(recording))
    if not (content.pieces and content.last_offset):
        return content, ""
    if listen and (misfit := misfit_of_labels(content, rate)):
        return content, misfit.describe("the audio")
    audio, notes = content.samples / rate, content.last_offset
    if notes > audio + min(_SLACK_SECONDS, audio / 2) or (
        audio > 1.5 * notes + _SLACK_SECONDS and plays_after(content, rate, notes)
    ):
        return content, f"the audio lasts {audio:.1f} s and the notes {notes:.1f} s"
    if listen and is_other_music(content, rate):
        return content, "its notes are not those that the audio has"
    return content, ""


def _labels_name(recording: Recording) -> str:
    return os.fspath(recording.notes) if isinstance(recording.notes, str | os.PathLike) else recording.name


class Checker:
    """Gathers what is wrong, so that one attempt names it all. If `trusting`, a misfit is only told of."""

    def __init__(self, trusting: bool) -> None:
        self._trusting = trusting
        self._misfits: list[str] = []
        self._fixed: dict[Lengths, str] = {}  # for each kind of length, labels that have no other
        self._remarks = 0

    def add(self, recording: Recording, content: Content, misfit: str) -> None:
        name = _labels_name(recording)
        if misfit and self._trusting:
            _log.warning("%s: %s", name, misfit)
        elif misfit:
            self._misfits.append(f"{name}: {misfit}")
        if len(content.notes) == 1:
            self._fixed[next(iter(content.notes))] = name
        for remark in content.labels.remarks if content.labels else ():
            self._remarks += 1
            if self._remarks <= _SHOWN:
                _log.warning("%s: %s", recording.name, remark)

    def finish(self) -> None:
        if self._remarks > _SHOWN:
            _log.warning("%d more warnings about MIDI files are not shown", self._remarks - _SHOWN)
        if self._misfits:
            *others, last = self._misfits
            for misfit in others:
                _log.warning("%s", misfit)
            which = f"these labels and the {len(others)} above" if others else "the labels"
            raise InputError(f"{last}; correct {which}, or pass --trust-labels")
        if len(self._fixed) > 1:
            raise InputError(
                f"the pedal extends the notes of {self._fixed['sounding']} but not those of "
                f"{self._fixed['key_release']}; give one kind of length, or prepare two datasets"
            )
