"""`amt-jax notate` as a whole command:  python -m benchmarks.notation [MIDI]

Five minutes of the performance, or by default of generated music, and ten times that.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.notes import Notes
from amt_jax.synthesis.compose import compose

_SECONDS = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("midi", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    notes = read_notes(args.midi) if args.midi else compose(0, _SECONDS)
    notes = notes[notes.onset < _SECONDS]
    print("| Minutes | Notes | Seconds | Processor seconds | Very first run, s |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 10):
            repeated = _repeated(notes, copies)
            repeated.save(path := Path(folder, f"{copies}.mid"))
            first, *later = (_notate(path) for _ in range(args.repeats + 1))
            cells = (f"{x:.2f}" for x in (*np.median(later, axis=0), first[0]))
            print(f"| {repeated.end / 60:.0f} | {len(repeated):,} |", " | ".join(cells), "|", flush=True)


def _repeated(notes: Notes, copies: int) -> Notes:
    later = np.repeat(notes.end * np.arange(copies), len(notes))
    onset, offset, pitch, velocity = (
        np.tile(x, copies) for x in (notes.onset, notes.offset, notes.pitch, notes.velocity)
    )
    return Notes(onset + later, offset + later, pitch, velocity)


def _notate(path: Path) -> tuple[float, float]:
    """Seconds on the clock, and of the processor."""

    def now() -> np.ndarray:
        return np.array([time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])])

    command = [sys.executable, "-m", "amt_jax", "notate", path, "-o", path.parent, "--overwrite"]
    before = now()
    subprocess.run(
        command, env={**os.environ, "XDG_CACHE_HOME": str(path.parent)}, capture_output=True, check=True
    )
    return tuple(now() - before)


if __name__ == "__main__":
    main()
