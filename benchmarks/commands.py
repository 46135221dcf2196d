"""`amt-jax transcribe` against Basic Pitch, as whole commands."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.audio.encode import write_wav
from amt_jax.host.files import walk
from benchmarks.sides import timed

HEADINGS = (
    "Command",
    "Basic Pitch, s",
    "amt-jax, s",
    "Ratio",
    "Very first run, s",
    "Peak MB, Basic Pitch / amt-jax",
)
_RATE = 44_100
_MODELS = ("piano", "light", "general", "band")


def rows(recordings: Path, basic_pitch: str, repeats: int) -> Iterator[Sequence[str]]:
    """`recordings` holds the folder's files. The single recording is their first three minutes, joined."""
    files = list(walk(recordings, AUDIO_SUFFIXES))
    with tempfile.TemporaryDirectory() as temporary:
        single, out, cache = (Path(temporary, name) for name in ("single.wav", "out", "cache"))
        audio = np.concatenate([block for file in files for block in open_audio(file, _RATE, end=180)])
        write_wav(single, audio[: 180 * _RATE], _RATE)

        def run(*command: str | Path) -> tuple[float, float]:
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            return _measure(command, {**os.environ, "XDG_CACHE_HOME": str(cache)})

        run(basic_pitch, out, single)  # Numba compiles once, as XLA does
        for title, inputs in (("One 3-minute recording", [single]), (f"A folder of {len(files)}", files)):
            shutil.rmtree(cache / "amt-jax", ignore_errors=True)
            ours = [("amt-jax", "transcribe", *inputs, "-o", out, "--model", model) for model in _MODELS]
            first, _ = run(*ours[0])
            turns = []
            for turn in range(repeats):
                peer = run(basic_pitch, out, *inputs)
                # What follows Basic Pitch runs slower, so each model takes that place in turn.
                found = {i: run(*ours[i]) for i in np.roll(range(len(ours)), turn)}
                turns.append([peer, *(found[i] for i in sorted(found))])
            (theirs, their_memory), *measured = np.median(turns, axis=0)
            for model, (seconds, memory) in zip(_MODELS, measured, strict=True):
                yield (
                    f"{title}, `{model}`",
                    *(f"{x:.2f}" for x in (theirs, seconds, theirs / seconds)),
                    f"{first:.2f}" if model == _MODELS[0] else "",
                    f"{their_memory:.0f} / {memory:.0f}",
                )
        yield (
            "amt-jax --help",
            "",
            f"{np.median([run('amt-jax', '--help')[0] for _ in range(5)]):.2f}",
            "",
            "",
            "",
        )


def _measure(command: Sequence[str | Path], environment: dict[str, str]) -> tuple[float, float]:
    """Seconds, and peak megabytes by GNU time, since a child of this process would inherit its peak."""
    arguments = ["/usr/bin/time", "--format=%M", *command]
    done, seconds = timed(lambda: subprocess.run(arguments, env=environment, capture_output=True, check=True))
    return seconds, int(done.stderr.split()[-1]) / 1000
