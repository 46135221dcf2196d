"""The scores of several recordings, with the protocol that they were taken under."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from amt_jax.errors import InputError
from amt_jax.host.files import PathLike, write_text

OWN_START = r'\{\n  "format_version": \d+,\n  "protocol": '  # of a saved report
_FORMAT_VERSION = 1
_ROWS = {
    "note": "Note",
    "note_offset": "Note with offset",
    "note_offset_velocity": "Note with offset and velocity",
    "frame": "Frame",
    "part": "Note on its instrument",
    "part_offset": "The same with offset",
    "drum": "Drum",
    "note_release": "Note with key release",
    "pedal": "Pedal",
    "pedal_offset": "Pedal with offset",
    "pedal_frame": "Pedal frame",
}
_COLUMNS = {"precision": "Precision", "recall": "Recall", "f1": "F1"}


@dataclasses.dataclass(frozen=True)
class Report:
    """`recordings` maps a name to its scores. `pooled` holds scores taken over all recordings at once."""

    recordings: dict[str, dict[str, float]]
    protocol: str
    pooled: dict[str, float] = dataclasses.field(default_factory=dict)
    without_velocities: tuple[str, ...] = ()  # the recordings whose labels state none
    tuned: dict[str, float] = dataclasses.field(default_factory=dict)  # thresholds chosen on validation
    without_estimate: tuple[str, ...] = ()  # the recordings that have no usable one, and score 0
    left_out: tuple[str, ...] = ()  # those that could not be scored

    @property
    def has_velocities(self) -> bool:
        return len(self.without_velocities) < len(self.recordings)

    @property
    def mean(self) -> dict[str, float]:
        """Each recording that has a score counts once, whatever its length."""
        return self._over_recordings(np.mean)

    @property
    def std(self) -> dict[str, float]:
        """The population standard deviation, so 0 for one recording."""
        return self._over_recordings(np.std)

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": _FORMAT_VERSION,
            "protocol": self.protocol,
            "mean": self.mean,
            "std": self.std,
            "pooled": _plain(self.pooled),
            "without_velocities": list(self.without_velocities),
            "without_estimate": list(self.without_estimate),
            "left_out": list(self.left_out),
            "tuned": _plain(self.tuned),
            "recordings": {name: _plain(scores) for name, scores in self.recordings.items()},
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Report":
        try:
            if (version := saved["format_version"]) <= _FORMAT_VERSION:
                recordings = {name: _plain(scores) for name, scores in saved["recordings"].items()}
                return cls(
                    recordings,
                    saved["protocol"],
                    _plain(saved["pooled"]),
                    tuple(saved.get("without_velocities", ())),
                    _plain(saved.get("tuned", {})),
                    tuple(saved.get("without_estimate", ())),
                    tuple(saved.get("left_out", ())),
                )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError("the report is damaged, or is no report; score the recordings again") from error
        raise InputError(f"the report has the newer format {version}; upgrade amt-jax")

    def renamed(self, names: Mapping[str, str]) -> "Report":
        return dataclasses.replace(
            self,
            recordings={names[name]: scores for name, scores in self.recordings.items()},
            without_velocities=tuple(names[name] for name in self.without_velocities),
        )

    def save(self, path: PathLike) -> None:
        write_text(path, json.dumps(self.to_json(), indent=2) + "\n")

    def summary(self) -> str:
        """A table of the main scores in percent, and the protocol."""
        mean, std, count = self.mean, self.std, len(self.recordings)

        def cell(key: str) -> str:
            return f"{100 * mean[key]:.1f}" + (f" +/- {100 * std[key]:4.1f}" if count > 1 else "")

        rows = [[f"%, mean of {count} recordings" if count != 1 else "%", *_COLUMNS.values()]]
        for name, title in _ROWS.items():
            if all(f"{name}_{column}" in mean for column in _COLUMNS) and self.shows(name):
                some = len(self._counted(f"{name}_f1"))
                rows.append(
                    [
                        title if some == count else f"{title} (of {some})",
                        *(cell(f"{name}_{column}") for column in _COLUMNS),
                    ]
                )
        width = max(len(text) for row in rows for text in row[1:]) + 3
        lines = [f"{title:30}" + "".join(text.rjust(width) for text in cells) for title, *cells in rows]
        lines += [f"Pooled {key}: {100 * value:.1f}" for key, value in self.pooled.items()]
        return "\n".join([*lines, *self.remarks()])

    def shows(self, key: str) -> bool:
        """No velocity score is shown where no label has a velocity."""
        return "velocity" not in key or self.has_velocities

    def remarks(self) -> list[str]:
        """What a reader of the scores must know, ending with the protocol."""
        lines = []
        if self.tuned:
            flags = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in self.tuned.items())
            lines.append(f"Tuned on the validation split: {flags}")
        counts = {
            "Scored 0, as they have no usable estimate": len(self.without_estimate),
            "Left out, as they could not be scored": len(self.left_out),
            "Not scored on velocity, as their labels have none": len(self.without_velocities),
        }
        total = len(self.recordings) + len(self.left_out)
        lines += [f"{which}: {count} of {total}" for which, count in counts.items() if count]
        return [*lines, f"Protocol: {self.protocol}"]

    def _over_recordings(self, reduce: Callable[[list[float]], Any]) -> dict[str, float]:
        keys = dict.fromkeys(key for scores in self.recordings.values() for key in scores)
        return {key: float(reduce(values)) for key in keys if (values := self._counted(key))}

    def _counted(self, key: str) -> list[float]:
        """The scores that enter a mean. Labels with no velocities would make every velocity look right."""
        flat = set(self.without_velocities) if "velocity" in key and self.has_velocities else set()
        return [scores[key] for name, scores in self.recordings.items() if key in scores and name not in flat]


def _plain(scores: dict[str, float]) -> dict[str, float]:
    """Python floats, which JSON takes and NumPy's are not."""
    return {key: float(value) for key, value in scores.items()}
