"""Writes the report as the recordings go by. Their rolls and notes wait on disk until all are scored."""

import io
import json
import logging
import os
import tempfile
from collections.abc import Mapping
from typing import Self

from amt_jax.data.datasets import StoredRecording
from amt_jax.errors import InputError, UsageError
from amt_jax.evaluation.error_report import page
from amt_jax.evaluation.error_report.kinds import judge
from amt_jax.evaluation.error_report.tally import Tally
from amt_jax.evaluation.protocols import Protocol, Scored
from amt_jax.evaluation.report import Report
from amt_jax.evaluation.thresholds import Sweep
from amt_jax.host import processes
from amt_jax.host.files import OutputPolicy, PathLike, atomic_path, starts_with, write_bytes, write_text
from amt_jax.inference.activations import Activations

PAGE, COUNTS, PREDICTIONS = "index.html", "errors.json", "predictions"
_FORMAT_VERSION = 1
_OWN_PAGE = r"<!doctype html>\n(<.*\n)+<title>Errors of "
_OWN_COUNTS = r'\{"format_version": \d+, "notes": \{'
_Span = tuple[int, int]  # a position and a length in the scratch file
_log = logging.getLogger(__name__)


class ErrorReport:
    """Use it as a context: pass it to `evaluate` as `watch`, then call `write`. The first process works.

    `names` are the `public_names` of the recordings to come.
    """

    def __init__(
        self, folder: PathLike, rules: Protocol, names: Mapping[str, str], overwrite: bool = False
    ) -> None:
        if not rules.scores_notes:
            raise UsageError("the error report is about notes, and this protocol scores none; choose another")
        self._folder, self._names = os.fspath(folder).rstrip("/"), names
        processes.on_first(lambda: self._check_folder(OutputPolicy(overwrite=overwrite)))
        self._tally, self._sweep = Tally(), Sweep(rules)
        self._rows: dict[str, _Span] = {}
        self._midi: dict[str, _Span] = {}

    def __enter__(self) -> Self:
        self._scratch = tempfile.TemporaryFile()
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.close()

    def __call__(self, recording: StoredRecording, heard: Activations, scored: Scored) -> None:
        if scored.notes is None or not processes.is_first():
            return
        reference, estimate = (notes.shifted(heard.start) for notes in scored.notes)
        name = self._names[recording.name]
        estimate.save(midi := io.BytesIO())
        self._midi[name] = self._put(midi.getvalue())
        self._tally.add(verdicts := judge(reference.pitched, estimate.pitched), recording.has_velocities)
        self._sweep(recording, heard, scored)
        end = heard.start + max(heard.seconds, heard.grid.seconds)
        row = page.recording(name, _prediction(name), scored.scores, verdicts, heard.start, end)
        self._rows[name] = self._put(row.encode(errors="replace"))

    def write(self, title: str, report: Report) -> None:
        """`report` has the public names."""
        processes.on_first(lambda: self._write(title, report))

    def _write(self, title: str, report: Report) -> None:
        curves = {
            curve.scores: {curve.threshold: curve.values, **curve.means} for curve in self._sweep.curves
        }
        counts = {"format_version": _FORMAT_VERSION, **self._tally.to_json(), "curves": curves}
        write_text(self._path(COUNTS), json.dumps(counts) + "\n")
        for name, span in self._midi.items():
            write_bytes(self._path(_prediction(name)), self._get(span))
        before, after = page.around_recordings(title, report, self._tally, self._sweep.curves)
        with atomic_path(self._path(PAGE)) as partial, partial.open("wb") as file:
            file.write(before.encode(errors="replace"))
            for name in sorted(self._rows, key=lambda name: report.recordings[name]["note_f1"]):
                file.write(self._get(self._rows[name]))
            file.write(after.encode())
        _log.info("the error report is %s", self._path(PAGE))

    def _path(self, name: str) -> str:
        return f"{self._folder}/{name}"

    def _put(self, data: bytes) -> _Span:
        return self._scratch.tell(), self._scratch.write(data)

    def _get(self, span: _Span) -> bytes:
        self._scratch.seek(span[0])
        return self._scratch.read(span[1])

    def _check_folder(self, policy: OutputPolicy) -> None:
        if os.path.isfile(self._folder):
            raise InputError(f"{self._folder}: it is a file; give a folder for the report")
        policy.require(self._path(PAGE), own=_OWN_PAGE)
        policy.require(self._path(COUNTS), own=_OWN_COUNTS)
        # The MIDI files are an earlier report's if its counts lie beside them.
        if not starts_with(self._path(COUNTS), _OWN_COUNTS):
            policy.require(*(self._path(_prediction(name)) for name in self._names.values()))


def _prediction(name: str) -> str:
    return f"{PREDICTIONS}/{name}.mid"
