"""Notes that would fit something else if they were shifted, transposed or at another tempo."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notes.notes import Notes

# How surely each pitch begins at each time, around 0 where it does not.
Evidence = Float[np.ndarray, "frame 128"]

HOP = 0.016  # seconds
FEWEST_NOTES = 8
LONGEST_SECONDS = 300  # that are looked at
TRANSPOSITIONS = np.arange(-24, 25)

_SAMPLED = 128  # notes
_FURTHEST_SECONDS = 60  # of a shift
_OPENING_SECONDS, _OPENING_NOTES = 10, 24  # in which a tempo is first looked for
_OPENING_SLACK = 2.5  # seconds, by which the first notes may miss where the tempo alone puts them
_WIDEST_STRETCH = 2.1
_BETTER = 2.0  # times as well must an explanation fit as the notes do
_SIMPLER = 0.8  # of the best fit is enough for an explanation with fewer parts
_SCOOP = 0.2
_STANDS_OUT = 8.5  # standard deviations above the fits at other shifts
_FEWEST_MATCHES = 0.3  # the share of notes that a change must bring onto others
_TOLERANCE = 0.05  # seconds, between two sets of notes


class Misfit(NamedTuple):
    """What is at time `t` is noted at `stretch * t + seconds`, and `semitones` higher."""

    seconds: float = 0.0
    semitones: int = 0
    stretch: float = 1.0

    def describe(self, other: str) -> str:
        causes = []
        if self.stretch != 1:
            speed = "fast" if self.stretch < 1 else "slow"
            decimals = 2 if abs(self.stretch - 1) > 0.1 else 3
            causes.append(
                f"at another tempo (too {speed}, with times multiplied by {self.stretch:.{decimals}f})"
            )
        if self.seconds:
            causes.append(
                f"shifted in time ({abs(self.seconds):.2f} s {'late' if self.seconds > 0 else 'early'})"
            )
        if self.semitones:
            size = abs(self.semitones)
            octaves = {12: "an octave, or ", 24: "two octaves, or "}.get(size, "")
            way = "high" if self.semitones > 0 else "low"
            causes.append(f"transposed ({octaves}{size} semitone{'s' * (size > 1)} too {way})")
        return f"against {other}, its notes are {' and '.join(causes)}"


def misfit_of_notes(reference: Notes, estimate: Notes) -> Misfit | None:
    """How the estimate as a whole is off, if it is."""
    reference = reference[(reference.onset >= 0) & (reference.onset < LONGEST_SECONDS)]
    if min(len(reference), len(estimate)) < FEWEST_NOTES:
        return None
    frames, reach = np.rint(reference.onset / HOP).astype(int), round(_TOLERANCE / HOP)
    evidence = np.zeros((frames.max() + reach + 1, 128), np.float32)
    for away in sorted(range(-reach, reach + 1), key=abs, reverse=True):
        evidence[np.maximum(frames + away, 0), reference.pitch] = 1 - (away / (reach + 2)) ** 2
    misfit = search(evidence, estimate, _TOLERANCE, least=_FEWEST_MATCHES, enough=1 / _BETTER)
    if misfit and abs(misfit.semitones) == 1 and reference.exact_pitch is not None:
        # A pitch between two keys is often heard as the other one, so most notes must be off.
        return search(evidence, estimate, _TOLERANCE, least=1 - _FEWEST_MATCHES)
    return misfit


def search(
    evidence: Evidence, notes: Notes, slack: float, least: float = 0, enough: float = np.inf
) -> Misfit | None:
    """The simplest change under which the notes fit far better.

    Args:
        evidence: What they should fit.
        notes: The notes.
        slack: The seconds by which they may be off without remark.
        least: By how much a change must fit better than chance.
        enough: The fit above which notes need no change.
    """
    notes = notes[notes.onset < LONGEST_SECONDS]
    if len(notes) < FEWEST_NOTES:
        return None
    fitter = _Fitter(np.pad(evidence, 1), notes)
    if (unchanged := fitter.fit(Misfit())) > enough:
        return None
    transposed = max((Misfit(semitones=k) for k in TRANSPOSITIONS.tolist()), key=fitter.fit)
    candidates = [
        transposed,
        fitter.best_shift([0]),
        fitter.best_shift(TRANSPOSITIONS),
        fitter.best_stretch(),
    ]
    near_best = _SIMPLER * max(map(fitter.fit, candidates))
    best = next((x for x in candidates if fitter.fit(x) >= near_best), Misfit())
    if best.semitones == 1 and scoops(notes, fitter.fit(best._replace(semitones=0)), fitter.fit(best)):
        best = best._replace(semitones=0)
    mean, deviation = fitter.chance(best)
    if fitter.fit(best) - mean <= max(_STANDS_OUT * deviation, _BETTER * (unchanged - mean), least):
        return None
    ends = notes.onset[[0, -1]]
    if np.abs(ends - (ends - best.seconds) / best.stretch).max() <= slack:
        return Misfit(semitones=best.semitones) if best.semitones else None
    return best._replace(seconds=0.0) if best.stretch != 1 and abs(best.seconds) <= slack else best


def scoops(notes: Notes, fit: float, fit_a_semitone_lower: float) -> bool:
    """Whether they may be a singer's, who starts each note flat."""
    return bool((notes.offset[:-2] <= notes.onset[2:]).all()) and fit > _SCOOP * fit_a_semitone_lower


class _Fitter:
    """A fit is the mean evidence at a sample of the notes. The evidence has a border of zeros."""

    def __init__(self, evidence: Evidence, notes: Notes) -> None:
        self._evidence, self._notes = evidence, notes
        self._onset, self._pitch = self._sample(np.inf)

    def _sample(self, until: float) -> tuple[Float[np.ndarray, " note"], Int[np.ndarray, " note"]]:
        count = np.searchsorted(self._notes.onset, until, "right")
        picked = np.unique(np.linspace(0, count - 1, _SAMPLED).astype(int))
        return self._notes.onset[picked], self._notes.pitch[picked]

    def _at(
        self, seconds: Float[np.ndarray, "*case note"], pitch: Int[np.ndarray, " note"]
    ) -> Float[np.ndarray, "*case"]:
        frame = np.clip(np.rint(seconds / HOP).astype(int) + 1, 0, len(self._evidence) - 1)
        return self._evidence[frame, np.clip(pitch + 1, 0, 129)].mean(-1)

    def fit(self, misfit: Misfit) -> float:
        return float(
            self._at((self._onset - misfit.seconds) / misfit.stretch, self._pitch - misfit.semitones)
        )

    def chance(self, misfit: Misfit) -> tuple[float, float]:
        """The mean and the deviation of its fits at unrelated times."""
        length = len(self._evidence) * HOP
        times = (self._onset - misfit.seconds) / misfit.stretch + np.linspace(0.05, 0.95, 301)[
            :, None
        ] * length
        fits = self._at(times % length, self._pitch - misfit.semitones)
        return float(fits.mean()), float(fits.std())

    def best_shift(self, transpositions: Int[np.ndarray, " way"] | list[int]) -> Misfit:
        reach = round(_FURTHEST_SECONDS / HOP)
        by_pitch = np.ascontiguousarray(self._evidence.T)
        fits = np.zeros((len(transpositions), 2 * reach + 1), np.float32)
        for frame, pitch in zip(np.rint(self._onset / HOP).astype(int) + 1, self._pitch, strict=True):
            pitches = np.clip(pitch + 1 - np.array(transpositions), 0, 129)
            near = by_pitch[pitches, max(frame - reach, 0) : frame + reach + 1]
            fits[:, max(reach - frame, 0) :][:, : near.shape[1]] += near
        way, lag = np.unravel_index(fits.argmax(), fits.shape)
        return Misfit(float((reach - lag) * HOP), int(transpositions[way]))

    def best_stretch(self) -> Misfit:
        """Finds the tempo of the opening, and then refines it over ever more of the notes."""
        onsets, first = self._notes.onset, self._notes.onset[0]
        span = max(_OPENING_SECONDS, onsets[:_OPENING_NOTES][-1] - first)
        step = 4 * HOP / span
        speeds = np.exp(np.arange(-np.log(_WIDEST_STRETCH), np.log(_WIDEST_STRETCH), step))
        onset, pitch = self._sample(first + span)
        onset, pitch = onset[:: len(onset) // 32 or 1], pitch[:: len(onset) // 32 or 1]
        lags = np.arange(-_OPENING_SLACK, _OPENING_SLACK, 3 * HOP)
        fits = np.array([self._at(speed * onset + lags[:, None], pitch) for speed in speeds])
        row, column = np.unravel_index(fits.argmax(), fits.shape)
        speed, start = speeds[row], speeds[row] * first + lags[column]
        while True:
            onset, pitch = self._sample(first + span)
            speeds = speed + np.linspace(-1, 1, 25) * 12 * HOP / span
            starts = start + np.linspace(-1, 1, 13) * 6 * HOP
            fits = self._at(speeds[:, None, None] * (onset - first) + starts[:, None], pitch)
            row, column = np.unravel_index(fits.argmax(), fits.shape)
            speed, start = speeds[row], starts[column]
            if first + span >= onsets[-1]:
                return Misfit(float(first - start / speed), 0, float(1 / speed))
            span *= 2
