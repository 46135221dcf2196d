"""How closely a model follows pitch:  python -m benchmarks.curves MODEL [FOLDER]

FOLDER has recordings, each beside a table of its notes with fractional pitches.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import librosa
import numpy as np

import amt_jax
from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.codecs.curves import bend_at
from amt_jax.evaluation.matching import pair_notes
from amt_jax.host.files import walk
from amt_jax.inference.transcriber import BaseTranscriber
from amt_jax.notes.notes import Notes
from amt_jax.synthesis.arrange import arrange
from amt_jax.synthesis.ensemble import play_parts
from amt_jax.synthesis.instruments import default_soundfont

RATE, PIECES, SECONDS, STEP = 16_000, 60, 12, 0.01

Errors = Iterator[np.ndarray]  # rows of semitones: the curve's, and the plain key's


def pitch_at(notes: Notes, index: int, times: np.ndarray) -> np.ndarray:
    return notes.pitch[index] + bend_at(notes, np.full(len(times), index), times)


def on_rendered_music(transcriber: BaseTranscriber) -> Errors:
    """At each moment of each note that is found. No dataset has pieces of these seeds."""
    players = [str(default_soundfont()), "voice", "voice", "synthesiser"]
    for seed in range(PIECES):
        audio, true = play_parts(arrange(seed, SECONDS), players, RATE, seed)
        found = transcriber(audio, RATE)
        for i, j in pair_notes(true, found, offsets=False):
            times = np.arange(max(true.onset[i], found.onset[j]), min(true.offset[i], found.offset[j]), STEP)
            played = pitch_at(true, i, times)
            yield np.column_stack([pitch_at(found, j, times) - played, found.pitch[j] - played])


def on_recordings(transcriber: BaseTranscriber, folder: Path) -> Errors:
    """The median of each curve, for each note that begins within 50 ms of a label, on any key."""
    for path in walk(folder, AUDIO_SUFFIXES):
        true, found = amt_jax.read_notes(path.with_suffix(".tsv")), transcriber(path)
        for onset, pitch in zip(true.onset, exact(true), strict=True):
            for j in np.flatnonzero(np.abs(found.onset - onset) <= 0.05):
                curve = pitch_at(found, j, np.arange(found.onset[j], found.offset[j], STEP))
                yield np.array([[np.median(curve), found.pitch[j]]]) - pitch


def labels_above_the_sound(path: Path) -> float:
    """The median semitones by which a recording's labels exceed what YIN finds in their notes' middles."""
    true, audio = amt_jax.read_notes(path.with_suffix(".tsv")), np.concatenate(list(open_audio(path, RATE)))
    hertz = librosa.yin(audio, fmin=80, fmax=800, sr=RATE, frame_length=1024, hop_length=round(STEP * RATE))
    long = true[true.offset - true.onset > 0.2]
    middles = np.column_stack([long.onset, long.offset]) @ [[0.7, 0.2], [0.3, 0.8]] / STEP
    sung = [np.median(hertz[first:last]) for first, last in middles.astype(int)]
    return float(np.median(exact(long) - librosa.hz_to_midi(sung)))


def exact(notes: Notes) -> np.ndarray:
    return notes.pitch if notes.exact_pitch is None else notes.exact_pitch


def report(title: str, errors: Errors) -> None:
    cents = 100 * np.abs(np.vstack(list(errors)))
    for name, column in zip(("the curve", "the key alone"), cents.T, strict=True):
        middle, most = np.percentile(column, [50, 90])
        print(f"{title}, {name}: {middle:.1f} cents off at the median, and 90% within {most:.0f}")


if __name__ == "__main__":
    model = amt_jax.load(sys.argv[1], bends=True, tuning=440)
    report("Rendered music", on_rendered_music(model))
    for given in sys.argv[2:]:
        report(given, on_recordings(model, Path(given)))
        sharp = {path.stem: labels_above_the_sound(path) for path in walk(Path(given), AUDIO_SUFFIXES)}
        print(f"{given}, the labels: {100 * np.median([*sharp.values()]):+.0f} cents from YIN at the median")
        print(
            "far from it:", ", ".join(f"{name} {100 * x:+.0f}" for name, x in sharp.items() if abs(x) > 0.7)
        )
