"""Which model `auto` picks, how much it takes for speech, and what picking costs.

python -m benchmarks.auto FOLDER...
python -m benchmarks.auto --time RECORDING...
"""

import argparse
import collections
import time
from pathlib import Path

import numpy as np

import amt_jax
from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.audio.partials import RATE
from amt_jax.host.files import walk
from amt_jax.inference.classifier import is_speech, judge, model_for

ROUNDS = 5


def count(folder: Path) -> None:
    judged = [judge(open_audio(path, RATE)) for path in walk(folder, AUDIO_SUFFIXES)]
    picked = ", ".join(f"{n} to {x}" for x, n in collections.Counter(map(model_for, judged)).items())
    speech = is_speech(np.concatenate(judged))
    print(f"{folder}: {picked}; {speech.sum()} of {len(speech)} passages are taken for speech")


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
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--time", nargs="+", type=Path, default=[])
    args = parser.parse_args()
    for folder in args.folders:
        count(folder)
    for path in args.time:
        cost(path)
