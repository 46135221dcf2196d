"""How often `--model auto` picks rightly, and what that costs.

python -m benchmarks.auto --piano FOLDER... --general FOLDER...
python -m benchmarks.auto --time RECORDING...
"""

import argparse
import time
from pathlib import Path

import numpy as np

import amt_jax
from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.audio.opening import Opening
from amt_jax.audio.partials import RATE
from amt_jax.host.files import walk
from amt_jax.inference.choosing import is_piano

ROUNDS = 5


def count(folder: Path, of_piano: bool) -> None:
    paths = list(walk(folder, AUDIO_SUFFIXES))
    wrong = [path.name for path in paths if is_piano(Opening(open_audio(path, RATE))) != of_piano]
    print(f"{folder}: {len(paths) - len(wrong)} of {len(paths)} are right", *wrong)


def cost(path: Path) -> None:
    """In the processor's time, once the model is compiled, and so without all that a command adds to both."""
    auto = amt_jax.load("auto")
    named = amt_jax.load(model := auto.analyse(path).picked)
    seconds = np.zeros((ROUNDS, 2))
    for turn, side in np.ndindex(seconds.shape):
        begun = time.process_time()
        (named, auto)[side](path)
        seconds[turn, side] = time.process_time() - begun
    alone, picking = np.median(seconds, axis=0)
    print(f"{path.name}: {model} takes {alone:.3f} s, and auto {picking / alone - 1:+.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("piano", "general", "time"):
        parser.add_argument(f"--{name}", nargs="+", type=Path, default=[])
    args = parser.parse_args()
    for folder in args.piano + args.general:
        count(folder, folder in args.piano)
    for path in args.time:
        cost(path)
