"""Writes the report as the recordings go by. Their rolls wait on disk until their order is known."""

import json
import logging
import os
import tempfile
from pathlib import Path, PurePosixPath
from typing import Self

from amt_jax.data.datasets import StoredRecording
from amt_jax.errors import InputError, UsageError
from amt_jax.evaluation.error_report import page
from amt_jax.evaluation.error_report.kinds import judge
from amt_jax.evaluation.error_report.tally import Tally
from amt_jax.evaluation.protocols import Protocol, Scored
from amt_jax.evaluation.report import Report
from amt_jax.evaluation.thresholds import Sweep
from amt_jax.host import buckets, processes
from amt_jax.host.files import PathLike, atomic_path, check_writable, write_text
from amt_jax.inference.activations import Activations

PAGE, COUNTS, PREDICTIONS = "index.html", "errors.json", "predictions"
_FORMAT_VERSION = 1
_log = logging.getLogger(__name__)


class ErrorReport:
    """Within its context it watches an evaluation, and is then asked to `write`. One process does it all."""

    def __init__(self, folder: PathLike, rules: Protocol) -> None:
        if not rules.scores_notes:
            raise UsageError("the error report is about notes, and this protocol scores none; choose another")
        self._folder = os.fspath(folder).rstrip("/")
        processes.on_first(self._check_folder)
        self._tally, self._sweep = Tally(), Sweep(rules)
        self._rows: dict[str, tuple[int, int]] = {}  # where each recording's part lies in the scratch file

    def __enter__(self) -> Self:
        self._scratch = tempfile.TemporaryFile()
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.close()

    def __call__(self, recording: StoredRecording, heard: Activations, scored: Scored) -> None:
        if scored.notes is None or not processes.is_first():
            return
        reference, estimate = (notes.shifted(heard.start) for notes in scored.notes)
        # A name may have folders, but none that leads out of this one.
        parts = [part for part in PurePosixPath(recording.name).parts if part not in ("/", "..")]
        estimate.save(self._path(file := "/".join([PREDICTIONS, *parts]) + ".mid"))
        self._tally.add(verdicts := judge(reference, estimate), recording.has_velocities)
        self._sweep(recording, heard, scored)
        end = heard.start + max(len(heard.times), 1) * heard.grid.seconds
        row = page.recording(recording.name, file, scored.scores, verdicts, heard.start, end)
        self._rows[recording.name] = self._scratch.tell(), self._scratch.write(row.encode(errors="replace"))

    def write(self, title: str, report: Report) -> None:
        processes.on_first(lambda: self._write(title, report))

    def _write(self, title: str, report: Report) -> None:
        curves = {
            curve.scores: {curve.threshold: curve.values, **curve.means} for curve in self._sweep.curves
        }
        counts = {"format_version": _FORMAT_VERSION, **self._tally.to_json(), "curves": curves}
        write_text(self._path(COUNTS), json.dumps(counts) + "\n")
        before, after = page.around_recordings(title, report, self._tally, self._sweep.curves)
        with atomic_path(self._path(PAGE)) as partial, partial.open("wb") as file:
            file.write(before.encode(errors="replace"))
            for name in sorted(self._rows, key=lambda name: report.recordings[name]["note_f1"]):
                position, length = self._rows[name]
                self._scratch.seek(position)
                file.write(self._scratch.read(length))
            file.write(after.encode())
        _log.info("the error report is %s", self._path(PAGE))

    def _path(self, name: str) -> str:
        return f"{self._folder}/{name}"

    def _check_folder(self) -> None:
        if buckets.is_remote(self._folder):
            buckets.anywhere(self._folder)
        elif Path(self._folder).is_file():
            raise InputError(f"{self._folder}: it is a file; give a folder for the report")
        else:
            check_writable(Path(self._path(PAGE)))
