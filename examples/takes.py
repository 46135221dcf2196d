"""Makes sixteen short takes of random notes, for whoever has no recordings at hand.

python examples/takes.py
amt-jax prepare folder/takes --source takes/list.csv
"""

import sys
from pathlib import Path

import numpy as np
import soundfile

import amt_jax
from amt_jax import research

RATE, NOTES = 16_000, 12
SPLITS = ["train"] * 4 + ["validation"] * 6 + ["test"] * 6

if __name__ == "__main__":
    if (folder := Path("takes")).exists():
        sys.exit("takes exists already; use it, or move it away")
    rng, lines = np.random.default_rng(0), ["audio,notes,split"]
    for number, split in enumerate(SPLITS, start=1):
        onset = np.cumsum(rng.uniform(0.1, 0.4, NOTES))
        pitch = rng.choice(np.arange(48, 84), NOTES, replace=False)
        notes = amt_jax.Notes(onset, onset + 0.3, pitch, rng.integers(50, 100, NOTES))
        notes.save(folder / f"{number}.mid")
        soundfile.write(folder / f"{number}.wav", research.render(notes, RATE), RATE)
        lines.append(f"{number}.wav,{number}.mid,{split}")
    (folder / "list.csv").write_text("\n".join(lines) + "\n")
