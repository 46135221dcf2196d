"""Counts of errors over any number of recordings, in a fixed number of bins."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from amt_jax.evaluation.error_report.kinds import KINDS, NEAR_SECONDS, RIGHT, Verdicts
from amt_jax.evaluation.matching import ONSET_TOLERANCE
from amt_jax.notes.notes import Notes
from amt_jax.notes.pitches import pitch_name


class Trait(NamedTuple):
    """A property by which notes are binned. `of(notes, reference)` gives each note's value."""

    axis: str
    lows: Sequence[float]  # where each bin begins
    names: Sequence[str]
    of: Callable[[Notes, Notes], Real[np.ndarray, " note"]]


def _polyphony(notes: Notes, reference: Notes) -> Int[np.ndarray, " note"]:
    """Taken a little after each onset, so that the notes of a chord count one another."""
    moment = np.minimum(notes.onset + ONSET_TOLERANCE, (notes.onset + notes.offset) / 2)
    return np.searchsorted(reference.onset, moment, "right") - np.searchsorted(
        np.sort(reference.offset), moment, "right"
    )


_LENGTHS = (0, 0.05, 0.1, 0.2, 0.5, 1, 2, 4)
TRAITS = {
    "pitch": Trait(
        "Half an octave, from",
        range(0, 128, 6),
        [pitch_name(low) for low in range(0, 128, 6)],
        lambda notes, _: notes.pitch,
    ),
    "length": Trait(
        "Seconds",
        _LENGTHS,
        [*(f"{low:g}\u2013{high:g}" for low, high in itertools.pairwise(_LENGTHS)), f"{_LENGTHS[-1]}+"],
        lambda notes, _: (notes.offset - notes.onset).round(6),
    ),
    "loudness": Trait(
        "MIDI velocity, from",
        range(0, 128, 10),
        [str(low) for low in range(0, 128, 10)],
        lambda notes, _: notes.velocity,
    ),
    "polyphony": Trait(
        "True notes that sound as it begins", range(13), [*map(str, range(12)), "12+"], _polyphony
    ),
}


@dataclasses.dataclass
class Histogram:
    """One bin for each millisecond from `-reach` to `reach`. The outer two also count values beyond."""

    reach: int

    def __post_init__(self) -> None:
        self.counts = np.zeros(2 * self.reach + 1, int)

    def add(self, seconds: Float[np.ndarray, " note"]) -> None:
        np.add.at(
            self.counts, np.clip(np.rint(1000 * seconds), -self.reach, self.reach).astype(int) + self.reach, 1
        )

    @property
    def median(self) -> int | None:
        total = self.counts.sum()
        return int(np.searchsorted(self.counts.cumsum(), total / 2)) - self.reach if total else None


class Tally:
    def __init__(self) -> None:
        self.totals = collections.Counter[str]()
        self.missed, self.false = collections.Counter[str](), collections.Counter[str]()  # by kind
        self.traits = {
            name: {count: np.zeros(len(trait.lows), int) for count in ("true", "missed", "heard", "false")}
            for name, trait in TRAITS.items()
        }
        self.onsets, self.offsets = Histogram(round(1000 * NEAR_SECONDS)), Histogram(500)

    def add(self, verdicts: Verdicts, has_velocities: bool) -> None:
        reference, estimate = verdicts.reference, verdicts.estimate
        sides = (reference, verdicts.missed, "true", "missed"), (estimate, verdicts.false, "heard", "false")
        for (notes, kinds, everything, wrong), by_kind in zip(sides, (self.missed, self.false), strict=True):
            by_kind.update(kinds[kinds != RIGHT].tolist())
            self.totals.update({everything: len(notes), wrong: int(np.sum(kinds != RIGHT))})
            for name, trait in TRAITS.items():
                if has_velocities or name != "loudness":
                    bins = np.searchsorted(trait.lows, trait.of(notes, reference), "right") - 1
                    np.add.at(self.traits[name][everything], bins, 1)
                    np.add.at(self.traits[name][wrong], bins[kinds != RIGHT], 1)

        self.onsets.add(onset_errors(verdicts))
        true, heard = verdicts.hits.T
        self.offsets.add(errors := estimate.offset[heard] - reference.offset[true])
        wrong_length = ~np.isin(true, verdicts.whole[:, 0])
        self.totals.update(
            found=len(true),
            too_short=int(np.sum(wrong_length & (errors < 0))),
            too_long=int(np.sum(wrong_length & (errors >= 0))),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "notes": dict(self.totals),
            "kinds": {kind: {"missed": self.missed[kind], "false": self.false[kind]} for kind in KINDS},
            **{
                name: {"from": list(TRAITS[name].lows), **{key: row.tolist() for key, row in counts.items()}}
                for name, counts in self.traits.items()
            },
            **{
                f"{name}_error_ms": {"from": -histogram.reach, "counts": histogram.counts.tolist()}
                for name, histogram in (("onset", self.onsets), ("offset", self.offsets))
            },
        }


def onset_errors(verdicts: Verdicts) -> Float[np.ndarray, " note"]:
    """Estimated minus true onsets in seconds, for the right notes and for the early and late ones."""
    true, heard = np.concatenate([verdicts.hits, verdicts.near]).T
    return verdicts.estimate.onset[heard] - verdicts.reference.onset[true]
