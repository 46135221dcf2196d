"""A lead sheet's chord symbols, on accompaniments made by `mma`:  python -m benchmarks.chords [--tuning]

Each is a random progression in one of mma's styles, read from its MIDI file, whose bars are known.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import amt_jax
from amt_jax.notation.timeline import QUARTER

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


def written(musicxml: str, beats: int) -> list[tuple[int, str] | None]:
    """The root and triad over each quarter."""
    found: list[tuple[int, str] | None] = [None] * beats
    for number, bar in enumerate(ElementTree.fromstring(musicxml).iter("measure")):
        tick = 4 * QUARTER * number
        for element in bar:
            if element.tag == "forward":  # the marks of a bar come before its notes
                tick += int(element.findtext("duration"))
            elif element.tag == "harmony":
                root = NAMES.index(element.findtext("*/root-step")) + int(element.findtext("*/root-alter", 0))
                suffix, beat = element.find("kind").get("text"), tick // QUARTER
                found[beat:] = [(root % 12, TRIADS.get(suffix, suffix))] * (beats - beat)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="other styles, on which to choose the costs")
    is_tuning = parser.parse_args().tuning
    rng, shares = np.random.default_rng(int(is_tuning)), []
    for style in TUNING if is_tuning else HELD_OUT:
        with tempfile.TemporaryDirectory() as folder:
            path, truth = accompaniment(style, rng, Path(folder))
            found = written(amt_jax.notate(path, lead_sheet=True, concert_pitch=True).musicxml, len(truth))
        shares.append(np.mean([ours == true for ours, true in zip(found, truth, strict=True)]))
        print(f"{style:14}{shares[-1]:.2f}")
    print(f"{'mean':14}{np.mean(shares):.2f}")


if __name__ == "__main__":
    main()
