"""More singers from the same recordings:  python recipes/voices.py FOLDER OUTPUT

FOLDER has recordings of one voice, each beside a table of its notes with fractional pitches. OUTPUT gets
copies that are moved by any fraction of a semitone, so that a model meets each note on either side of the
line between two keys. Most are also lowered and change tempo, by Praat's overlap-add, which keeps the vowels.
"""

import sys
from pathlib import Path

import numpy as np
import parselmouth
import soxr
from parselmouth.praat import call

import amt_jax
from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.audio.encode import write_wav
from amt_jax.audio.sources import Signal
from amt_jax.data.sources.hashing import seed_of
from amt_jax.host.files import walk

RATE = 16_000
PLAYED_FASTER = (-0.4, -0.2, 0.0, 0.2, 0.4)  # semitones, of the copies that keep their sound
RESUNG = 5  # further copies
LOWEST_MEDIAN = 47  # of a copy's pitches: a bass
A_SEMITONE_SHARP = ("1252", "4380", "man1")  # how the names begin of SSVD's recordings whose labels are


def resung(audio: Signal, semitones: float, slower: float) -> Signal:
    sound = parselmouth.Sound(audio.astype(float), RATE)
    manipulation = call(sound, "To Manipulation", 0.01, 90, 900)
    pitch, duration = (call(manipulation, f"Extract {name} tier") for name in ("pitch", "duration"))
    call(pitch, "Multiply frequencies", 0, sound.duration, 2 ** (semitones / 12))
    call(duration, "Add point", 0, slower)
    call([pitch, manipulation], "Replace pitch tier")
    call([duration, manipulation], "Replace duration tier")
    return call(manipulation, "Get resynthesis (overlap-add)").values[0].astype(np.float32)


def write_copies(path: Path, output: Path) -> None:
    audio, notes = np.concatenate(list(open_audio(path, RATE))), amt_jax.read_notes(path.with_suffix(".tsv"))
    pitch = notes.pitch if notes.exact_pitch is None else notes.exact_pitch
    pitch = pitch - path.stem.startswith(A_SEMITONE_SHARP)
    rng, copies = np.random.default_rng(seed_of(path.stem)), []
    for semitones in PLAYED_FASTER:
        speed = 2 ** (semitones / 12)
        copies.append((soxr.resample(audio, speed, 1), semitones, 1 / speed))
    for _ in range(RESUNG):
        semitones = rng.uniform(max(LOWEST_MEDIAN - np.median(pitch), -12), 2)
        slower = 2 ** rng.uniform(-0.6, 0.4)
        copies.append((resung(audio, semitones, slower), semitones, slower))
    for number, (sound, semitones, slower) in enumerate(copies):
        name = f"{path.stem}-{number}"
        write_wav(output / f"{name}.wav", sound / max(np.abs(sound).max(), 1), RATE)
        table = np.column_stack([notes.onset * slower, notes.offset * slower, pitch + semitones])
        np.savetxt(output / f"{name}.tsv", table, "%.4f", "\t", header="onset\toffset\tpitch", comments="")


if __name__ == "__main__":
    folder, output = map(Path, sys.argv[1:])
    output.mkdir(parents=True, exist_ok=True)
    for path in walk(folder, AUDIO_SUFFIXES):
        write_copies(path, output)
