"""Scores sheet music against ASAP's printed scores:  python -m recipes.beats.score ASAP SET

docs/sheet-music.md says what each figure is.
"""

import argparse
import collections
import difflib
import tempfile
from pathlib import Path

import mir_eval
import numpy as np

from amt_jax.notation.api import notate
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.notes import Notes
from recipes.beats import asap
from recipes.beats.scores import Printed, Score, read_score
from recipes.beats.splits import REPORTED

_CLOSE = 0.015  # quarters


def played_as(score: Score, notes: Notes) -> dict[int, Printed]:
    """By the index of a played note, the written one. Runs of equal pitches set a clock for all the notes."""
    order = np.lexsort((notes.pitch, np.cumsum(np.diff(notes.onset, prepend=0) > 0.035)))
    start, pitch = np.transpose([(note.start, note.pitch) for note in score.notes])
    runs = difflib.SequenceMatcher(None, notes.pitch[order].tolist(), pitch.tolist(), autojunk=False)
    anchors = [(a + i, b + i) for a, b, size in runs.get_matching_blocks() for i in range(size)]
    when = _clock({int(order[a]): score.notes[b] for a, b in anchors}, notes, start)
    found = asap.nearest(notes.onset, notes.pitch, when, pitch, 0.5)
    return {index: score.notes[other] for index, other in enumerate(found) if other >= 0}


def _clock(written: dict[int, Printed], notes: Notes, quarters: np.ndarray) -> np.ndarray:
    """When these places in the score were played."""
    chords = collections.defaultdict(list)
    for index, note in written.items():
        if note.length:
            chords[round(note.start, 3)].append(notes.onset[index])
    return np.interp(quarters, sorted(chords), sorted(map(np.median, chords.values())))


def figures(score: Score, notes: Notes, printed: dict[int, Printed], beats: asap.Beats) -> dict[str, float]:
    written = played_as(score, notes)
    both = [index for index in sorted(printed) if index in written and printed[index].length]
    true, ours = ([side[index] for index in both] for side in (printed, written))
    true_gaps, gaps = (np.diff([note.start for note in side]) for side in (true, ours))
    # A score in values of half or twice the length is as right. A repeat's jump is no gap.
    right = {x: (np.abs(gaps * x - true_gaps) < _CLOSE)[np.abs(true_gaps) < 8].mean() for x in (1, 0.5, 2)}
    scale, pairs = max(right, key=right.__getitem__), list(zip(true, ours, strict=True))

    def beat_f(quarters: list[float], seconds: np.ndarray) -> float:
        inside = [x for x in quarters if score.notes[0].start - _CLOSE < x < score.notes[-1].start + _CLOSE]
        return mir_eval.beat.f_measure(
            seconds[seconds < notes.onset[-1] + 0.07], _clock(written, notes, np.array(inside))
        )

    pulse = [
        x for start, end, metre in score.bars for x in np.arange(start, end - _CLOSE, float(metre.quarters))
    ]
    return {
        "Beat F": beat_f(pulse, beats.seconds),
        "Downbeat F": beat_f([start for start, _, _ in score.bars], beats.seconds[beats.is_downbeat]),
        "Place in the bar": float(np.mean([abs(b.place * scale - a.place) < _CLOSE for a, b in pairs])),
        "Rhythm": right[scale],
        "Length": float(np.mean([abs(b.length * scale - a.length) < _CLOSE for a, b in pairs])),
        "Time signature": _commonest([x.metre for x in true]) == _commonest([x.metre for x in ours]),
        "Key signature": _commonest([x.fifths for x in true]) == _commonest([x.fifths for x in ours]),
        "Staff": float(np.mean([a.staff == b.staff for a, b in pairs])),
        "Spelling": float(np.mean([a.name == b.name for a, b in pairs])),
    }


def _commonest(values: list) -> object:
    return collections.Counter(values).most_common(1)[0][0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path)
    parser.add_argument("set", choices=["validation", "reported"])
    parser.add_argument("--hints", action="store_true", help="give the true metre and the median tempo")
    parser.add_argument("--scores", type=Path, help="score another program's files, named as the rows are")
    args = parser.parse_args()
    rows = asap.performances(args.asap, "validation" if args.set == "validation" else "test")
    table = {}
    for row in rows if args.set == "validation" else [x for x in rows if x["midi_performance"] in REPORTED]:
        name, notes = (
            f"{row['composer']}_{row['title']}".lower(),
            read_notes(args.asap / row["midi_performance"]),
        )
        beats = asap.read_beats(args.asap / row["performance_annotations"])
        hints = {"time": str(_commonest(beats.metres)), "bpm": 60 / np.median(np.diff(beats.seconds))}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(args.scores or folder, f"{name}.musicxml")
            if not args.scores:
                notate(notes, **(hints if args.hints else {})).save(path)
            printed = {index: note for index, (note, _) in asap.aligned(args.asap, row, notes).items()}
            table[name] = figures(read_score(path), notes, printed, beats)
        if len(table) == 1:
            print(f"{'':36}", " | ".join(table[name]))
        print(f"{name:36}", *(f"{x:.3f}" for x in table[name].values()), flush=True)
    print(f"{'mean':36}", *(f"{x:.3f}" for x in np.mean([list(x.values()) for x in table.values()], axis=0)))


if __name__ == "__main__":
    main()
