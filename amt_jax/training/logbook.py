"""A run's `metrics.jsonl` and TensorBoard events."""

import json

from etils import epath
from tensorboardX import SummaryWriter

from amt_jax.files import is_remote, write_text
from amt_jax.storage.workdir import METRICS

Line = dict[str, float]


def read_lines(workdir: str, last_step: float = float("inf")) -> list[Line]:
    """The logged lines up to a step, without one that a kill cut short."""
    path = epath.Path(workdir) / METRICS
    whole = path.read_text().split("\n")[:-1] if path.exists() else []
    return [line for line in map(json.loads, whole) if line["step"] <= last_step]


class Logbook:
    """Opens at the step that a run resumes from, and forgets what a killed run logged after it."""

    def __init__(self, workdir: str, step: int) -> None:
        self._path = epath.Path(workdir) / METRICS
        self.lines = read_lines(workdir, step)
        self._rewrite()
        self._events = SummaryWriter(workdir, purge_step=step + 1)

    def write(self, step: int, values: Line) -> None:
        self.lines.append({"step": step, **values})
        if is_remote(self._path):  # an object cannot be appended to
            self._rewrite()
        else:
            with self._path.open("a") as file:
                file.write(json.dumps(self.lines[-1]) + "\n")
        for name, value in values.items():
            self._events.add_scalar(name, value, step)

    def close(self) -> None:
        self._events.close()

    def _rewrite(self) -> None:
        write_text(self._path, "".join(json.dumps(line) + "\n" for line in self.lines))
