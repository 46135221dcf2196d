"""python -m benchmarks.robustness MODEL PATTERN...: note F1 on MAPS test recordings, altered in five ways."""

import sys
from collections.abc import Callable

import numpy as np
import scipy.signal

import amt_jax
from amt_jax.audio.decode import resample
from amt_jax.data.augment import Signal
from amt_jax.data.datasets import open_dataset
from amt_jax.evaluation.evaluate import select

RATE = 16_000
FLAT = 2 ** (20 / 1_200)


def telephone(audio: Signal) -> Signal:
    """250 to 3,800 Hz, then compressed 4:1 above 10 dB under its mean level, with make-up gain."""
    cut = scipy.signal.sosfilt(scipy.signal.butter(4, (250, 3_800), "bandpass", fs=RATE, output="sos"), audio)
    smoothing = 1 / (0.02 * RATE)
    level = np.sqrt(scipy.signal.lfilter([smoothing], [1, smoothing - 1], cut**2))
    squeezed = cut * np.maximum(level / (cut.std() / 10**0.5), 1) ** -0.75
    return squeezed * audio.std() / squeezed.std()


def echoes(audio: Signal) -> Signal:
    delays = {0.011: 0.4, 0.023: 0.3, 0.037: 0.25, 0.061: 0.2}
    return audio + sum(gain * np.pad(audio, (int(t * RATE), 0))[: len(audio)] for t, gain in delays.items())


ALTERATIONS: dict[str, Callable[[Signal], Signal]] = {
    "None": lambda audio: audio,
    "24 dB quieter, in 16 bits": lambda audio: np.rint(audio * 10 ** (-24 / 20) * 2**15) / 2**15,
    "250-3,800 Hz and compressed": telephone,
    "Early echoes up to 0.4": echoes,
    "White noise at -60 dBFS": lambda audio: audio + np.random.default_rng(0).normal(0, 1e-3, len(audio)),
    "20 cents flat": lambda audio: resample(audio, RATE, RATE * FLAT),
}


def main(model: str, *patterns: str) -> None:
    transcriber = amt_jax.load(model, tuning=440)  # the network's own tolerance
    recordings = select(open_dataset("maps", "test"), patterns).recordings
    for name, alter in ALTERATIONS.items():
        scores = []
        for recording in recordings:
            true, stretch = recording.notes(), FLAT if "flat" in name else 1
            true = amt_jax.Notes(true.onset * stretch, true.offset * stretch, true.pitch, true.velocity)
            scores.append(amt_jax.score(true, transcriber(alter(recording.audio()), RATE))["note_f1"])
        print(f"| {name} | {np.mean(scores):.3f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
