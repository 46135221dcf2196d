"""(n)ASAP's performances, with their annotated beats and their printed scores."""

import csv
import dataclasses
import itertools
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from amt_jax.notation.features import releases
from amt_jax.notation.metre import Metre, kind_of
from amt_jax.notefiles import smf
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.notes import Notes
from recipes.beats.piece import NOTE, Piece, endings
from recipes.beats.scores import Printed, read_score
from recipes.beats.splits import split_of


@dataclasses.dataclass
class Beats:
    seconds: Float[np.ndarray, " beat"]
    is_downbeat: Bool[np.ndarray, " beat"]
    metres: list[Metre]

    def position(self, seconds: np.ndarray) -> np.ndarray:
        """In beats, carried on at the same pace before the first and after the last."""
        first, second, *_, before, last = self.seconds
        times = [first - 100 * (second - first), *self.seconds, last + 100 * (last - before)]
        return np.interp(seconds, times, [-100, *range(len(self.seconds)), len(self.seconds) + 99])


def performances(root: Path, split: str) -> list[dict[str, str]]:
    """The rows of the metadata whose MIDI files are there."""
    with open(root / "metadata.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if split_of(row["composer"], row["title"]) == split]
    return [row for row in rows if (root / row["midi_performance"]).exists()]


def read_beats(path: Path) -> Beats:
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    labels = [[*row[2].split(","), ""] for row in rows]
    named = [Metre(*map(int, label[1].split("/"))) if label[1] else None for label in labels]
    metres = itertools.accumulate(named, lambda old, new: new or old, initial=next(filter(None, named)))
    downbeats = np.array([label[0] == "db" for label in labels])
    return Beats(np.array([float(row[0]) for row in rows]), downbeats, list(filter(None, metres))[1:])


def aligned(root: Path, row: dict[str, str], notes: Notes) -> dict[int, tuple[Printed, int]]:
    """By the index of a played note, the printed one and how that ends. Empty without a sound alignment."""
    path = root / row["note_alignments"]
    if not (path.is_file() and float(row["robust_note_alignment"] or 0)):
        return {}
    plain = root / row["xml_score"]
    printed = read_score(plain if plain.exists() else plain.with_suffix(".mxl")).notes
    kinds = endings(*(np.array([getattr(x, name) for x in printed]) for name in ("start", "length", "staff")))
    by_id = {note.id: (note, int(kind)) for note, kind in zip(printed, kinds, strict=True)}
    with open(path) as file:
        pairs = [(x["xml_id"].split("-")[0], x) for x in csv.DictReader(file, delimiter="\t")]
    pairs = [(name, x) for name, x in pairs if name in by_id and x["midi_id"] != "deletion"]
    onset, pitch = (np.array([float(x[column]) for _, x in pairs]) for column in ("onset", "pitch"))
    played = nearest(onset, pitch, notes.onset, notes.pitch, 0.01).tolist()
    return {index: by_id[name] for index, (name, _) in zip(played, pairs, strict=True) if index >= 0}


def nearest(
    time: np.ndarray, pitch: np.ndarray, other_time: np.ndarray, other_pitch: np.ndarray, within: float
) -> Int[np.ndarray, " note"]:
    """For each note, the index of the nearest other note of its pitch, or -1."""
    keys, others = 1e6 * pitch + time, 1e6 * other_pitch + other_time
    order = np.argsort(others)
    found = order[np.searchsorted((others[order][1:] + others[order][:-1]) / 2, keys)]
    return np.where(np.abs(others[found] - keys) <= within, found, -1)


def read_pieces(root: Path, split: str) -> list[Piece]:
    return [_read_piece(root, row) for row in performances(root, split)]


def _read_piece(root: Path, row: dict[str, str]) -> Piece:
    played = read_notes(root / row["midi_performance"])
    beats = read_beats(root / row["performance_annotations"])
    notes = np.full(len(played), -1, NOTE)
    notes["release"], notes["part"], notes["program"] = releases(played), 0, 0
    for name in ("onset", "offset", "pitch", "velocity"):
        notes[name] = getattr(played, name)

    # A note's place comes from its alignment; or else from the score's MIDI file; or else from its time.
    heard = beats.position(played.onset)
    position, score_beats = heard.copy(), read_beats(root / row["midi_score_annotations"])
    if len(score_beats.seconds) == len(beats.seconds):
        seconds, pitch, track = _strikes(root / row["midi_score"])
        found = nearest(heard, played.pitch, score_beats.position(seconds), pitch, 0.3)
        position = np.where(found >= 0, score_beats.position(seconds[found]), heard)
        if track.max() == 1:
            notes["staff"] = np.where(found >= 0, track[found], -1)
    for index, (note, ending) in aligned(root, row, played).items():
        notes["staff"][index], notes["ending"][index] = note.staff, ending
        off = (note.place / note.metre.quarters - heard[index] + 0.5) % 1 - 0.5
        if abs(off) < 0.3:
            position[index] = heard[index] + off
    _label_bars(notes, position, beats)
    return Piece(notes, np.zeros((0, 2)) if played.pedal is None else played.pedal)


def _strikes(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, pitch and staff of each note of a score's MIDI file."""
    sequence = smf.parse(path.read_bytes())
    tracks = [smf.strikes(track.messages) for track in sequence.tracks]
    strikes, track = np.concatenate(tracks), np.arange(len(tracks)).repeat([len(x) for x in tracks])
    return sequence.seconds(strikes["tick"]), strikes["number"], track


def _label_bars(notes: np.ndarray, position: Float[np.ndarray, " note"], beats: Beats) -> None:
    """Bars that have not their metre's length are left unknown."""
    downbeats = np.flatnonzero(beats.is_downbeat)
    first, last = (beats.metres[index].beats for index in downbeats[[0, -1]])
    lines = np.array([downbeats[0] - first, *downbeats, downbeats[-1] + last])
    metres = [beats.metres[max(line, 0)] for line in lines[:-1]]
    kinds = [kind_of(x) if x.beats == size else -1 for x, size in zip(metres, np.diff(lines), strict=True)]
    notes["bar"] = np.interp(position, lines, np.arange(len(lines)), left=np.nan, right=np.nan)
    bar = np.clip(np.searchsorted(lines, position + 0.02) - 1, 0, len(metres) - 1)
    notes["metre"] = np.where(np.isnan(notes["bar"]), -1, np.array(kinds)[bar])
    middles = np.arange(len(beats.seconds) - 1) + 0.5
    period = np.interp(position[:, None] + [-1, 0, 1], middles, np.diff(beats.seconds))
    notes["bar_seconds"] = np.median(period, axis=1) * np.diff(lines)[bar]
