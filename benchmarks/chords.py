"""A lead sheet's chord symbols, on accompaniments made by `mma`:  python -m benchmarks.chords [--tuning]

Each is a random progression in one of mma's styles.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import amt_jax
from amt_jax.notation.sheet import Sheet
from amt_jax.notation.timeline import QUARTER
from recipes.beats.score_songs import played
from recipes.beats.songs import read_song

TUNING = ["Folk", "BossaNova", "Swing", "BasicRock", "Ballad", "Rhumba", "CountrySwing", "Blues"]
HELD_OUT = [
    *("PopBallad", "8Beat", "SoftRock", "R&B", "Foxtrot"),
    *("EasySwing", "Tango", "Polka", "Calypso", "Beguine", "BlueGrass"),
]
NAMES = ["C", "Db", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B"]
CHORDS = [  # semitones above the key, and mma's suffix
    *((0, ""), (0, ""), (0, "M7"), (2, "m"), (2, "m7"), (2, "7"), (4, "m"), (4, "7"), (5, ""), (5, "M7")),
    *((5, "m"), (7, ""), (7, "7"), (7, "sus4"), (9, "m"), (9, "m7"), (10, ""), (11, "m7b5")),
]
TRIADS = {"7": "", "M7": "", "maj7": "", "m7": "m", "m7b5": "dim"}
BARS = 16


def accompaniment(style: str, rng: np.random.Generator, folder: Path) -> tuple[Path, list[tuple[int, str]]]:
    """Its file, and the root and triad of each beat. One bar in four has two chords."""
    key, lines, truth = rng.integers(12), [f"RndSeed 1\nTempo {rng.integers(80, 150)}\nGroove {style}"], []
    for _ in range(BARS):
        picked = [CHORDS[index] for index in rng.integers(len(CHORDS), size=1 + (rng.random() < 0.25))]
        beats = [((key + step) % 12, suffix) for step, suffix in picked for _ in range(4 // len(picked))]
        lines.append(" / ".join(NAMES[(key + step) % 12] + suffix for step, suffix in picked))
        truth += [(root, TRIADS.get(suffix, suffix)) for root, suffix in beats]
    (source := folder / "song.mma").write_text("\n".join([*lines, ""]))
    subprocess.run(["mma", source], check=True, capture_output=True)
    return source.with_suffix(".mid"), truth


def written(sheet: Sheet, seconds: np.ndarray) -> list[tuple[int, str] | None]:
    """The root and triad that hold at each of these times."""
    score, starts, chords = ElementTree.fromstring(sheet.musicxml), [], [None]
    quarter = 60 / float(score.find(".//sound[@tempo]").get("tempo"))
    for start, bar in zip(sheet.barlines, score.iter("measure"), strict=False):
        for element in bar:
            if element.tag == "forward":  # the marks of a bar come before its notes
                start += int(element.findtext("duration")) / QUARTER * quarter
            elif element.tag == "harmony":
                root = NAMES.index(element.findtext("*/root-step")) + int(element.findtext("*/root-alter", 0))
                suffix = element.find("kind").get("text")
                starts.append(start)
                chords.append((root % 12, TRIADS.get(suffix, suffix)))
    return [chords[index] for index in np.searchsorted(starts, seconds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="other styles, on which to choose the costs")
    parser.add_argument("--loosely", action="store_true", help="play each loosely, and hide its bars")
    args = parser.parse_args()
    rng, shares = np.random.default_rng(int(args.tuning)), []
    for number, style in enumerate(TUNING if args.tuning else HELD_OUT):
        with tempfile.TemporaryDirectory() as folder:
            path, truth = accompaniment(style, rng, Path(folder))
            song = read_song(path)
            source, bars = (
                played(song, np.inf, np.random.default_rng(number)) if args.loosely else (path, song.bars)
            )
            sheet = amt_jax.notate(source, lead_sheet=True, concert_pitch=True)
        found = written(sheet, bars.seconds(np.arange(len(truth)) + 0.4))
        shares.append(np.mean([ours == true for ours, true in zip(found, truth, strict=True)]))
        print(f"{style:14}{shares[-1]:.2f}")
    print(f"{'mean':14}{np.mean(shares):.2f}")


if __name__ == "__main__":
    main()
