"""A run's `metrics.jsonl` and TensorBoard events."""

import json
import tempfile
import textwrap
import time
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import UInt8
from ml_collections import ConfigDict
from tensorboardX import summary
from tensorboardX.event_file_writer import EventsWriter
from tensorboardX.proto.event_pb2 import Event, SessionLog

from amt_jax.host.buckets import anywhere, is_remote
from amt_jax.host.files import write_bytes, write_text
from amt_jax.storage.workdir import METRICS

_SECONDS_BETWEEN_UPLOADS = 30

Line = dict[str, float]


def read_lines(workdir: str, last_step: float = float("inf")) -> list[Line]:
    """The logged lines up to a step, without one that a kill cut short."""
    path = anywhere(workdir) / METRICS
    whole = path.read_text().split("\n")[:-1] if path.exists() else []
    return [line for line in map(json.loads, whole) if line["step"] <= last_step]


class Logbook:
    """Opens at the step that a run resumes from, and forgets what a killed run logged after it.

    An object in a bucket cannot be appended to, and takes one write a second. So logs for a bucket are
    written to a local `folder`, and uploaded from time to time.
    """

    def __init__(self, workdir: str, step: int, config: ConfigDict) -> None:
        self._workdir = anywhere(workdir)
        self._staging = tempfile.TemporaryDirectory() if is_remote(workdir) else None
        self._uploaded_sizes: dict[Path, int] = {}
        self.folder = Path(self._staging.name if self._staging else workdir)
        self.lines = read_lines(workdir, step)
        write_text(self.folder / METRICS, "".join(json.dumps(line) + "\n" for line in self.lines))
        # SummaryWriter has a thread of its own, for which it waits for ever once a full disk has ended it.
        self._events = EventsWriter(str(self.folder / "events"))
        self._add(step + 1, session_log=SessionLog(status=SessionLog.START))  # hides later steps
        text = textwrap.indent(json.dumps(config.to_dict(), indent=2), "    ")
        self._add(step, summary=summary.text("config", text))
        self.upload()

    def write(self, step: int, values: Line) -> None:
        self.lines.append({"step": step, **values})
        with (self.folder / METRICS).open("a") as file:
            file.write(json.dumps(self.lines[-1]) + "\n")
        for name, value in values.items():
            self._add(step, summary=summary.scalar(name, value))
        if time.monotonic() > self._next_upload:
            self.upload()

    def show(self, step: int, name: str, picture: UInt8[np.ndarray, "height width 3"]) -> None:
        self._add(step, summary=summary.image(name, picture, dataformats="HWC"))

    def _add(self, step: int, **content: Any) -> None:
        self._events.write_event(Event(wall_time=time.time(), step=step, **content))
        self._events.flush()

    def upload(self) -> None:
        """Call it before a save too, so that a checkpoint never gets ahead of the log."""
        self._next_upload = time.monotonic() + _SECONDS_BETWEEN_UPLOADS
        for path in self.folder.rglob("*") if self._staging else ():
            if path.is_file() and (size := path.stat().st_size) != self._uploaded_sizes.get(path):
                write_bytes(self._workdir / path.relative_to(self.folder), path.read_bytes())
                self._uploaded_sizes[path] = size

    def close(self) -> None:
        self._events.close()
        self.upload()
        if self._staging:
            self._staging.cleanup()
