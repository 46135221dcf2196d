"""Songs as MIDI files, with their true bars. docs/rendering.md lists them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.notation.features import releases
from amt_jax.notation.metre import kind_of
from amt_jax.notation.stated import timeline_of
from amt_jax.notation.timeline import Timeline
from amt_jax.notefiles import smf
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.general_midi import DRUM_CLASSES
from amt_jax.notes.notes import Notes
from recipes.beats.piece import DRUMS, NOTE, Piece
from recipes.beats.splits import split_of_song

_POINTS = {0: 0, 1: 0, 1 / 2: 0, 1 / 4: 0.03, 3 / 4: 0.03, 2 / 3: 0.04, 1 / 3: 0.05, 1 / 6: 0.15, 5 / 6: 0.15}
_ROLAND = {22: 42, 26: 46, 58: 43}  # Groove MIDI's keys that are not General MIDI's


class Song(NamedTuple):
    name: str
    notes: Notes
    bars: Timeline


def read_songs(root: Path, split: str) -> Iterator[Song]:
    """Those whose bars are known."""
    for path in sorted(root.glob("*/*/*.mid")):
        if split_of_song(path.parent.name, path.stem) == split and (song := read_song(path)):
            yield song


def read_song(path: Path) -> Song | None:
    sequence, notes, folder = smf.parse(path.read_bytes()), read_notes(path), path.parent.name
    if len(notes) < 100 or not (bars := timeline_of(sequence)):
        return None
    if folder == "mma" and bars.metres[0].lower == 8:  # mma's bars are not as long as those signatures say
        return None
    is_on_grid = np.mean(np.abs((bars.position(notes.onset) + 0.05) % 0.5 - 0.05) < 0.05) > 0.4
    if folder != "groove" and (folder == "rwc" or not sequence.times or not is_on_grid):
        return _moved_under(Song(path.stem, notes, bars))
    return Song(path.stem, notes, bars)


def _moved_under(song: Song) -> Song | None:
    """RWC's notes were moved and stretched to fit its recordings, and its bars were left where they were.

    One stretch must put the drums back on a grid, and one shift clearly suit the bars. The song is cut where
    it leaves that grid.
    """
    name, notes, stated = song
    if len(hits := np.unique(notes.onset[notes.drums].round(2))) < 200:
        return None
    stated_period = np.median(np.diff(stated.seconds(np.arange(stated.barlines[-1]))))
    periods = stated_period * np.arange(0.97, 1.03, 5e-5)
    turns = {x: np.exp(2j * np.pi * x * hits[:, None] / periods) for x in (4, 6)}
    parts = max(turns, key=lambda x: np.abs(turns[x].mean(axis=0)).max())
    best = np.abs(turns[parts].mean(axis=0)).argmax()
    angle = np.angle(turns[parts][:, best].mean())
    fits = np.array([x.mean() for x in np.array_split((turns[parts][:, best] / np.exp(1j * angle)).real, 8)])
    if (eighths := np.append(fits > 0.25, False).argmin()) < 4:
        return None
    notes = notes if eighths == 8 else notes[notes.onset < hits[len(hits) * eighths // 8]]
    position = notes.onset / periods[best] - angle / (2 * np.pi * parts)
    shifts = np.arange(-parts, 12 * parts) / parts
    merits = np.array([_suits(notes, position + shift, stated) for shift in shifts])
    shift = shifts[merits.argmax()]
    if merits.max() - merits[(shifts - shift) % stated.metres[-1].beats > 0.01].max() < 0.1:
        return None
    return Song(name, notes, Timeline(stated.metres, position[[0, -1]] + shift, notes.onset[[0, -1]]))


def _suits(notes: Notes, position: Float[np.ndarray, " note"], stated: Timeline) -> float:
    """Crashes, kicks and long notes belong on the downbeat, and snares on the second and fourth beats."""
    barlines = stated.covering(0, position.max() + 1).barlines
    place = position - barlines[np.maximum(np.searchsorted(barlines, position + 0.1) - 1, 0)]

    def share(weights: np.ndarray, *beats: int) -> float:
        return float(weights @ (np.abs(place[:, None] - beats).min(axis=1) < 0.1) / (weights.sum() + 10))

    crash, kick, snare = (
        notes.drums & np.isin(notes.pitch, keys) for keys in ((49, 57), DRUM_CLASSES["kick"], (38, 40))
    )
    held = ~notes.drums * np.minimum(notes.offset - notes.onset, 3) ** 2
    return share(crash * 1.0, 0) + share(kick * 1.0, 0) + share(snare * 1.0, 1, 3) + 2 * share(held, 0)


def as_piece(song: Song) -> Piece:
    played, notes = song.notes, np.full(len(song.notes), -1, NOTE)
    for name in ("onset", "offset", "pitch", "velocity", "part"):
        notes[name] = getattr(played, name)
    notes["release"] = releases(played)
    notes["program"] = np.array([DRUMS if x.drums else x.program or 0 for x in played.parts])[played.part]
    for key, usual in _ROLAND.items():
        notes["pitch"][played.drums & (played.pitch == key)] = usual

    # A note that was played in belongs to the nearest sixteenth or triplet.
    heard = song.bars.position(played.onset)
    points, rarity = np.transpose(list(_POINTS.items()))
    distance = np.abs(heard[:, None] % 1 - points) + rarity
    position = heard // 1 + points[distance.argmin(axis=1)]
    bars = song.bars.covering(position.min(), position.max() + 1)
    position += np.rint(bars.position(played.onset[0]) - heard[0])
    bar, sizes = np.searchsorted(bars.barlines, position, "right") - 1, np.diff(bars.barlines)
    notes["bar"] = 1 + bar + (position - bars.barlines[bar]) / sizes[bar]
    notes["bar_seconds"] = np.diff(bars.seconds(bars.barlines))[bar]
    notes["metre"] = np.array([kind_of(metre) for metre in bars.metres])[bar]
    return Piece(notes, np.zeros((0, 2)))
