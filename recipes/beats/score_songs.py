"""Scores the bars found in loosely played songs:  python -m recipes.beats.score_songs SONGS SET

docs/sheet-music.md says what each figure is.
"""

import argparse
import collections
from pathlib import Path

import mir_eval
import numpy as np

import amt_jax
from amt_jax.notation.sheet import Sheet
from amt_jax.notation.timeline import Timeline
from amt_jax.notes.notes import Notes
from amt_jax.synthesis.playback import render
from recipes.beats.covers import loosened
from recipes.beats.examples import as_notes
from recipes.beats.songs import Song, as_piece, read_songs

JITTER, DRIFT = 0.02, 0.02
_RATE = 16_000
_CLOSE = 0.03  # as a share of the tempo


def played(song: Song, seconds: float, rng: np.random.Generator) -> tuple[Notes, Timeline]:
    """Its first `seconds`, and their true bars."""
    piece, clock = loosened(as_piece(song), JITTER, rng.uniform(0, DRIFT), rng)
    notes, beats = as_notes(piece), np.arange(song.bars.barlines[-1] + 1)
    notes = notes[notes.onset < seconds]
    bars = Timeline(song.bars.metres, beats, clock(song.bars.seconds(beats)))
    return notes, bars.covering(0, float(bars.position(notes.onset[-1])) + 0.1)


def figures(sheet: Sheet, notes: Notes, bars: Timeline) -> dict[str, float]:
    def heard(seconds: np.ndarray) -> np.ndarray:
        return seconds[(seconds > notes.onset[0] - 0.1) & (seconds < notes.onset[-1] + 0.1)]

    bpm = 60 / np.median(np.diff(bars.seconds(np.arange(bars.barlines[-1] + 1))))
    is_right = any(abs(sheet.bpm * x / bpm - 1) < _CLOSE for x in (0.5, 1, 2))
    return {
        "One right tempo": sheet.steady and is_right,
        "Downbeat F": mir_eval.beat.f_measure(heard(bars.seconds(bars.barlines)), heard(sheet.downbeats)),
        "Time signature": sheet.time == str(collections.Counter(bars.metres).most_common(1)[0][0]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path)
    parser.add_argument("set", choices=["validation", "test"])
    parser.add_argument("--model", help="render each song, and transcribe it with this model")
    parser.add_argument("--seconds", type=float, default=np.inf, help="only so much of each song")
    parser.add_argument("--no-drums", action="store_true")
    args = parser.parse_args()
    transcriber, table = amt_jax.load(args.model) if args.model else None, []
    for number, song in enumerate(read_songs(args.songs, args.set)):
        notes, bars = played(song, args.seconds, np.random.default_rng(number))
        notes = notes.pitched if args.no_drums else notes
        sheet = amt_jax.notate(transcriber(render(notes, _RATE), sample_rate=_RATE) if transcriber else notes)
        table.append(row := figures(sheet, notes, bars))
        if not number:
            print(f"{'':36}", " | ".join(row))
        print(f"{song.name:36}", *(f"{x:.3f}" for x in row.values()), sheet, flush=True)
    means = np.mean([list(row.values()) for row in table], axis=0)
    print(f"{f'mean of {len(table)}':36}", *(f"{x:.3f}" for x in means))


if __name__ == "__main__":
    main()
