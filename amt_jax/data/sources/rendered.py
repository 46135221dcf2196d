"""A folder of scores, played on pianos or by an ensemble, in rooms and among other sounds."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from amt_jax.data.recording import Content, Generated, cut
from amt_jax.data.sources.hashing import hold_out, seed_of
from amt_jax.errors import UsageError
from amt_jax.host.buckets import local
from amt_jax.host.files import walk
from amt_jax.notefiles.annotation import Annotation, unpedalled
from amt_jax.notefiles.formats import MIDI_SUFFIXES
from amt_jax.notefiles.reading import read_file
from amt_jax.notes.notes import retimed
from amt_jax.notes.pedal import values_until

_HELD_OUT_SCORES = 8
_LEAD_SECONDS = 0.5
_USUAL_SECONDS = 30.0
_ALONE = 0.1  # how long a background is heard before the music, as a share of an excerpt's length


class Take(NamedTuple):
    title: str
    split: str
    read: Callable[[], Annotation]


@dataclasses.dataclass(frozen=True)
class Rendering:
    """The options of `prepare synthetic/rendered`, which `docs/rendering.md` explains."""

    soundfonts: Sequence[str] = ()
    instruments: Sequence[str] = ()
    max_seconds: float | None = None
    vary_touch: bool = False
    pedal: bool = False
    rooms: str = ""
    backgrounds: Sequence[str] = ()
    takes: int = 1
    compose: int = 0

    def __post_init__(self) -> None:
        seconds = self.max_seconds
        if seconds is not None and not (isinstance(seconds, int | float) and 1 <= seconds < math.inf):
            raise UsageError(f"--max-seconds is {seconds}; give 1 or more")
        for spec in (*self.soundfonts, *self.instruments, *self.backgrounds, self.rooms):
            local(str(spec))
        if self.takes < 1 or self.compose < 0:
            raise UsageError("give --takes 1 or more, and --compose 0 or more")
        if self.instruments and (self.soundfonts or self.vary_touch or self.pedal):
            raise UsageError(
                "--soundfont, --vary-touch and --pedal are for pianos; leave them out, or --instrument"
            )

    def _render(self, read: Callable[[], Annotation], turn: int, seed: int, rate: int) -> Content:
        from amt_jax.synthesis import ensemble, keyboard, pianist, surroundings

        score = read()
        labels = self.excerpt(_picked(score, ~score.notes().drums), seed)
        if self.instruments:
            audio, played = ensemble.play_parts(labels.notes("sounding"), self.instruments, rate, seed)
            labels = unpedalled(played, labels.has_velocities)
        else:
            piano = self.soundfonts[turn % len(self.soundfonts)] if self.soundfonts else ""
            audio, labels = pianist.play_piano(
                labels, piano, rate, seed, vary_touch=self.vary_touch, pedal=self.pedal
            )
        if self.max_seconds is not None:
            audio = audio[: round(self.max_seconds * rate)]
        if self.backgrounds and len(audio):
            alone = (self.max_seconds or _USUAL_SECONDS) * _ALONE
            audio = surroundings.after_a_background(audio, self.backgrounds, alone, rate, seed)
            labels = _shifted(labels, alone)
        if self.rooms and len(audio):
            audio = surroundings.in_a_room(audio, self.rooms, rate, seed)
        return Content(list(cut([keyboard.within_scale(audio.astype(np.float32))])), labels)

    def excerpt(self, score: Annotation, seed: int) -> Annotation:
        if self.max_seconds is None or score.notes("sounding").end <= self.max_seconds:
            return score
        return _excerpt(score, self.max_seconds, seed)

    def takes_of(self, folder: Path) -> Iterator[Generated]:
        for turn, (title, split, read) in enumerate(self.each_take(folder, bool(self.instruments))):
            yield Generated(title, split, make=functools.partial(self._render, read, turn, seed_of(title)))

    def each_take(self, folder: Path, for_ensembles: bool) -> Iterator[Take]:
        paths = [path for path in walk(folder, (*MIDI_SUFFIXES, ".csv")) if is_score(path)]
        scores = {path.relative_to(folder).as_posix(): functools.partial(read_file, path) for path in paths}
        for number in range(self.compose):
            name, seconds = f"composed-{number:04}", self.max_seconds or _USUAL_SECONDS
            scores[name] = functools.partial(_compose, seed_of(name), seconds, for_ensembles)
        count = min(_HELD_OUT_SCORES, len(scores) // 10)
        test = hold_out(scores.keys(), count)
        splits = dict.fromkeys(test, "test") | dict.fromkeys(
            hold_out(scores.keys() - test, count), "validation"
        )
        for name, score in scores.items():
            for take in range(1 if score.func is _compose else self.takes):
                yield Take(f"{name}, take {take + 1}" if take else name, splits.get(name, "train"), score)


def is_score(path: Path) -> bool:
    """MIDI, or one of MusicNet's label files."""
    return path.suffix.lower() in MIDI_SUFFIXES or (path.suffix == ".csv" and path.stem.isdecimal())


def _compose(seed: int, seconds: float, for_ensembles: bool) -> Annotation:
    from amt_jax.synthesis.arrange import arrange
    from amt_jax.synthesis.studies import study

    return (
        Annotation({"sounding": arrange(seed, seconds)})
        if for_ensembles
        else unpedalled(study(seed, seconds))
    )


def _excerpt(score: Annotation, seconds: float, seed: int) -> Annotation:
    """The notes struck in a random stretch. It opens on a note, so it is never empty."""
    notes, lead = score.notes("sounding"), min(_LEAD_SECONDS, seconds / 10)
    openings = notes.onset[notes.onset <= max(notes.end - seconds + lead, notes.onset.min())]
    first = np.random.default_rng(seed).choice(openings)
    kept = (notes.onset >= first) & (notes.onset < first + seconds - 2 * lead)
    score = _shifted(_picked(score, kept), lead - first)
    values = None if score.pedal_values is None else values_until(score.pedal_values, seconds)
    within = score.with_each(lambda notes: retimed(notes, lambda times: times.clip(0, seconds)))
    return dataclasses.replace(within, pedal_values=values)


def _picked(score: Annotation, mask: Bool[np.ndarray, " note"]) -> Annotation:
    rows = None if score.rows is None else score.rows[mask]
    return dataclasses.replace(score.with_each(lambda notes: notes[mask]), rows=rows)


def _shifted(score: Annotation, seconds: float) -> Annotation:
    values = None if score.pedal_values is None else score.pedal_values + np.array([seconds, 0, 0])
    return dataclasses.replace(score.with_each(lambda notes: notes.shifted(seconds)), pedal_values=values)
